"""A campaign from start to verdict: rounds of faults under load, recovery after each, then calm and the checker."""

import asyncio
import contextlib
import logging
import math
import time
from dataclasses import dataclass

from tests.chaos import report
from tests.chaos.callers import Callers
from tests.chaos.checker import LASTING, Violation
from tests.chaos.evidence import Evidence
from tests.chaos.faults import Striker
from tests.chaos.lies import Liar
from tests.chaos.plan import KINDS, plan
from tests.chaos.pusher import Pusher
from tests.chaos.rig import rigged
from tests.chaos.store import unsettled_streams
from tests.chaos.trials import Trials
from venuebus.contract import plugins
from venuebus.errors import VenuebusError, describe
from venuebus.models import State

log = logging.getLogger("chaos")

CALM_SECONDS = 45
"""How long the bus has to catch up with the venues at the end."""
OVERTIME_SECONDS = 300
"""Past the time bound by this much, the campaign ends whatever it is waiting for."""
LIE_SECONDS = 120
"""And by this much more for each round with a misleading venue."""
WARM_UP_ORDERS = 20


@dataclass(frozen=True)
class Options:
    seed: int = 1
    orders: int = 10_000
    faults: int = 150
    seconds: float = 900
    """No round starts after this."""
    patience: float = 90
    """With every fault repaired, a source that takes longer to work again counts as hung. A trial waits a third."""
    lies: int = 0
    """How many rounds with a misleading venue follow the others."""
    only: tuple = ()
    kinds: tuple = KINDS
    without: tuple = ()
    """The guards to patch out of the adapters."""


class HungError(Exception):
    pass


async def run_campaign(folder, options):
    """The report, as plain data. Logs, configuration and the NATS stores stay in `folder`."""
    began, simulators = time.monotonic(), options.only or plugins.names("simulators")
    async with (
        asyncio.timeout(options.seconds + OVERTIME_SECONDS + options.lies * LIE_SECONDS),
        rigged(folder, simulators, options.seed, options.without) as rig,
        asyncio.TaskGroup() as tasks,
    ):
        campaign = Campaign(rig, options, tasks)
        try:
            await campaign.attack(began + options.seconds)
        except HungError as hang:
            campaign.violations.append(Violation("recovers", "the bridge", str(hang)))
        await campaign.judge()
        campaign.stop()
    return report.summary(campaign, time.monotonic() - began)


class Campaign:
    def __init__(self, rig, options, tasks):
        self.rig = rig
        self.options = options
        self._tasks = tasks
        self._running = set()
        self._statuses = {}
        self._ts_repaired = 0
        self.callers = {
            name: Callers(rig.client, source, self._start, options.seed)
            for name, source in rig.sources.items()
            if source.trades
        }
        self.pushers = {
            name: Pusher(rig.client, source, options.seed)
            for name, source in rig.sources.items()
            if source.profile.limited
        }
        self.evidence = {name: Evidence(rig.client, source) for name, source in rig.sources.items()}
        self.striker = Striker(rig, self.callers)
        self.trials = Trials(rig, self.callers, self.evidence, options.patience / 3)
        self.liars = {name: Liar(rig, rig.sources[name], options.seed) for name in self.callers}
        self.rounds = []
        self.settling = {}
        """For each round of handovers, by its number, the seconds for which it waited for NATS and the sources."""
        self.violations = []
        self.complete = False

    async def attack(self, deadline):
        options = self.options
        if not self.rig.sources:
            raise HungError(f"no simulator can run here: {self.rig.skipped}")
        await self._until(self._ailments)
        for name, callers in self.callers.items():
            callers.amends = "order.amend" in self._statuses[name].operations
            callers.aim(WARM_UP_ORDERS, 0)
            self._start(callers.run())
            self._start(self.evidence[name].follow_orders())
        for name, pusher in self.pushers.items():
            pusher.amends = self.callers[name].amends
            self._start(pusher.push())
            self._start(pusher.fill())
        await self._until(self._busy_callers)

        rounds = plan(options.seed, options.faults, list(self.rig.sources), list(self.callers), options.kinds)
        self.rounds = rounds
        each = math.ceil(options.orders / max(1, len(self.callers)))
        whole, elapsed = sum(step.seconds for step in rounds), 0
        for number, step in enumerate(rounds, 1):
            if time.monotonic() > deadline:
                break
            if step.timed and number > 1:
                self.settling[number] = await self._let_nats_settle()
            placed = sum(len(callers.intents) for callers in self.callers.values())
            log.info("round %d of %d, with %d orders so far", number, len(rounds), placed)
            elapsed += step.seconds
            # With every source trading no core is free, and a handover's time would be that of the queue for one.
            resting = self.callers.keys() - {fault.source for fault in step.faults} if step.timed else ()
            for name, callers in self.callers.items():
                callers.aim(0 if name in resting else round(each * elapsed / whole), step.seconds)
            for name, pusher in self.pushers.items():
                pusher.resting = name in resting
            await self._play(step, number)
        else:
            for callers in self.callers.values():
                callers.aim(each, 0)
            while time.monotonic() < deadline and await self._busy_callers():  # noqa: ASYNC110
                await asyncio.sleep(0.1)
            self.complete = all(len(callers.intents) >= each for callers in self.callers.values())
        for callers in self.callers.values():
            callers.aim(0, 0)
        await self._until(self._busy_callers)

    async def judge(self):
        deadline = time.monotonic() + CALM_SECONDS
        for name, pusher in self.pushers.items():
            pusher.pushing = False
            with contextlib.suppress(VenuebusError):
                await pusher.check()
            self.violations += [one._replace(subject=f"{name} {one.subject}") for one in pusher.violations]
        for name in self.evidence:
            while True:
                found = await self._judge(name)
                if not found or time.monotonic() > deadline or any(violation.rule in LASTING for violation in found):
                    break
                await asyncio.sleep(1)
            found += self.callers[name].violations if name in self.callers else []
            self.violations += [violation._replace(subject=f"{name} {violation.subject}") for violation in found]
        if not self.violations:
            await asyncio.gather(*(liar.run(self.options.lies) for liar in self.liars.values()))
        for name, liar in self.liars.items():
            self.violations += [one._replace(subject=f"{name} {one.subject}") for one in liar.violations]
        self.violations += self.striker.violations + self.trials.violations
        for member in self.rig.members:
            if errors := member.errors():
                detail = f"it logged {len(errors)} lines of errors, first: {errors[0][:2000]}"
                self.violations.append(Violation("stays_up", member.name, detail))

    def stop(self):
        for task in self._running:
            task.cancel()

    async def _let_nats_settle(self):
        """Or a handover's time would be that of an election which the round before has caused."""
        began = time.monotonic()
        # A copy that stays away breaks no promise of the bridge's. The report shows the wait.
        with contextlib.suppress(HungError):
            await self._until(lambda: unsettled_streams(self.rig.client.store, self._ts_repaired))
        await self._until(self._ailments)
        return round(time.monotonic() - began, 2)

    async def _play(self, step, number):
        striker = self.striker
        async with asyncio.TaskGroup() as faults:
            for fault in step.faults:
                if step.trial:
                    await self.trials.hold(fault)
                    striker.counts[fault.kind] += 1
                elif step.timed:
                    faults.create_task(striker.hand_over(fault, self._statuses[fault.source].epoch, number))
                else:
                    faults.create_task(striker.strike(fault))
        self._ts_repaired = time.time_ns()
        await self._until(self._ailments)
        for callers in self.callers.values():
            callers.replay()
        for evidence in self.evidence.values():
            with contextlib.suppress(VenuebusError):
                await evidence.keep_statuses()

    async def _judge(self, name):
        try:
            return await self.evidence[name].judge(self.callers[name].intents if name in self.callers else {})
        except VenuebusError as error:
            return [Violation("recovers", "evidence", f"cannot be read: {describe(error)}")]

    async def _until(self, complaints):
        deadline = time.monotonic() + self.options.patience
        while found := await complaints():
            if time.monotonic() > deadline:
                raise HungError(f"after {self.options.patience} s without a fault: {'; '.join(found)}")
            await asyncio.sleep(0.2)

    async def _ailments(self):
        """What keeps the bridge from being whole, with a standby ready for every source."""
        for member in self.rig.members:
            if not member.running:
                code = member.process.returncode
                self.violations.append(Violation("stays_up", member.name, f"exited with {code}: {member.last_words()}"))
                await member.start()
        if unready := [f"{member.name} is not ready" for member in self.rig.members if not await member.ready()]:
            return unready
        return [ailment for ailment in await asyncio.gather(*map(self._ailment, self.rig.sources)) if ailment]

    async def _ailment(self, name):
        try:
            status = self._statuses[name] = await self.rig.client.status(name)
        except VenuebusError as error:
            return f"{name}: {error}"
        if status.state is State.DOWN or status.accepting_orders is False:
            return f"{name} is {status.state}: {status.reason}"
        # A stored status outlives its writer, so it counts only if the one leader wrote it.
        leaders = [adapter.epoch() for adapter in self.rig.sources[name].adapters if await adapter.leads()]
        if leaders != [status.epoch]:
            return f"{name} has its status from epoch {status.epoch}, and leaders in {leaders}"
        if (callers := self.callers.get(name)) and callers.ts_taken < self._ts_repaired:
            callers.nudge()
            return f"{name} says that it is {status.state}, and no order gets through"
        return None

    async def _busy_callers(self):
        return [f"{name} has {one.in_hand} orders in hand" for name, one in self.callers.items() if not one.done]

    def _start(self, work):
        task = self._tasks.create_task(work)
        self._running.add(task)
        task.add_done_callback(self._running.discard)
        return task
