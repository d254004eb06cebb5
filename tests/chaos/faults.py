"""Strikes one fault, lets it last, and repairs what an operator or Kubernetes would."""

import asyncio
import contextlib
import logging
import signal
import time
from collections import Counter
from pathlib import Path
from typing import NamedTuple

from tests.chaos.checker import Violation
from tests.chaos.rig import frozen
from tests.chaos.venues import inject
from venuebus.errors import RequestError

log = logging.getLogger("chaos")

EVERY_VENUE = ("disconnect", "garbage", "outage")
HANDOVER_SECONDS = 60


class Handover(NamedTuple):
    kind: str
    source: str
    epoch: int
    """Of the leader that got the signal."""
    ts_signal: int
    spent: dict | None = None
    """Meanwhile, the seconds for which the standby and the campaign, with all its relays, ran or waited for a core."""
    elections: int = 0
    """How many leaders JetStream elected meanwhile."""
    round: int = 1


def _scheduled(processes):
    """Empty where the system does not say."""
    seconds = {}
    with contextlib.suppress(OSError):
        for name, pid in processes.items():
            ran, waited, _ = Path(f"/proc/{pid}/schedstat").read_text().split()
            seconds |= {f"{name} ran": int(ran) / 1e9, f"{name} waited": int(waited) / 1e9}
    return seconds


class Striker:
    def __init__(self, rig, callers):
        self._rig = rig
        self._callers = callers
        self.counts = Counter()
        self.handovers = []
        self.violations = []

    async def strike(self, fault):
        await asyncio.sleep(fault.delay)
        source = self._rig.sources.get(fault.source)
        leader = await source.leader() if source else None
        await self._catch_orders_in_flight(fault)
        log.info("%s %s for %.1f s", fault.kind, leader.name if leader else fault.pick % 6, fault.seconds)
        async with self._lasting(fault, source, leader):
            await asyncio.sleep(fault.seconds)
        if fault.kind != "venue":
            self.counts[fault.kind] += 1

    async def hand_over(self, fault, epoch, number):
        """End a healthy leader, and start it again only once its standby is at work."""
        leader, callers = await self._rig.sources[fault.source].leader(), self._callers[fault.source]
        await self._catch_orders_in_flight(fault)
        log.info("%s %s, timed", fault.kind, leader.name)
        [standby] = [one for one in self._rig.sources[fault.source].adapters if one is not leader]
        watched = {"standby": standby.process.pid, "campaign": "self"}
        elected = self._rig.cluster.elections()
        before, ts_signal = _scheduled(watched), time.time_ns()
        async with self._ended([leader], fault.kind):
            deadline = time.monotonic() + HANDOVER_SECONDS
            while callers.latest_epoch <= epoch and time.monotonic() < deadline:
                callers.nudge()
                await asyncio.sleep(0.02)
            spent = {key: round(seconds - before[key], 3) for key, seconds in _scheduled(watched).items()}
            elections = self._rig.cluster.elections() - elected
            self.handovers.append(Handover(fault.kind, fault.source, epoch, ts_signal, spent, elections, number))
            # Starting a process takes a core for a while, which would count against the round's other handover.
            await asyncio.sleep(0.5)
        self.counts[fault.kind] += 1

    async def _catch_orders_in_flight(self, fault):
        for name, callers in self._callers.items():
            if fault.source in (None, name):
                callers.burst()
        for name, source in self._rig.sources.items():
            if fault.source in (None, name) and (changes := source.profile.changes):
                await inject(source.venue, changes[self.counts.total() % len(changes)])
        await asyncio.sleep(fault.pick % 30 / 1000)

    def _lasting(self, fault, source, leader):
        routers, nodes = self._rig.routers, self._rig.cluster.nodes
        router, node = routers[fault.pick % 2], nodes[fault.pick % 3]
        match fault.kind:
            case "kill" | "term":
                return self._ended([leader], fault.kind)
            case "kill_both":
                return self._ended(source.adapters, "kill")
            case "kill_router" | "term_router":
                return self._ended([router], fault.kind.partition("_")[0])
            case "freeze" | "freeze_router":
                return frozen((leader or router).process)
            case "cut_nats" | "cut_venue":
                return _cut(leader.nats_relays if fault.kind == "cut_nats" else leader.venue_relays)
            case "stall_nats" | "stall_venue":
                return _stalled(leader.nats_relays if fault.kind == "stall_nats" else leader.venue_relays)
            case "kill_node":
                return _lost([node])
            case "lose_quorum":
                return _lost([other for other in nodes if other is not node])
            case "freeze_node":
                return frozen(node.process)
            case "partition":
                return self._rig.cluster.cut_off(fault.pick % 3)
            case "answer":
                return self._rig.cluster.answered_for()
            case "skew":
                return source.skewed(fault.pick)
        return self._at_venue(source, fault.pick)

    @contextlib.asynccontextmanager
    async def _ended(self, members, how):
        members = [member for member in members if member.running]
        for member in members:
            member.process.send_signal(signal.SIGKILL if how == "kill" else signal.SIGTERM)
        yield
        for member in members:
            # A service that hangs in stopping ends itself, with a code that says so.
            if (code := await member.process.wait()) and how == "term":
                self.violations.append(Violation("stays_up", member.name, f"after SIGTERM it exited with {code}"))
            await member.start()

    @contextlib.asynccontextmanager
    async def _at_venue(self, source, pick):
        choices = [*EVERY_VENUE, *(["swallow_order"] if source.trades else []), *source.profile.faults]
        fault = choices[pick % len(choices)]
        name = fault if isinstance(fault, str) else fault[0]
        log.info("the venue of %s: %s", source.name, name)
        try:
            await inject(source.venue, fault)
            self.counts[f"venue {name}"] += 1
        except RequestError as refusal:
            self.violations.append(Violation("rig", source.name, f"the simulator refused {name}: {refusal}"))
        yield
        await source.venue.inject("recover")


@contextlib.asynccontextmanager
async def _cut(relays):
    for relay in relays:
        relay.refusing = True
        relay.cut()
    yield
    for relay in relays:
        relay.refusing = False


@contextlib.asynccontextmanager
async def _stalled(relays):
    for relay in relays:
        relay.stall()
    yield
    for relay in relays:
        relay.resume()


@contextlib.asynccontextmanager
async def _lost(nodes):
    await asyncio.gather(*(node.stop(signal.SIGKILL) for node in nodes))
    yield
    for node in nodes:
        await node.start()
