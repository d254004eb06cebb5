"""Lets one standby, the leader's deputy, replace a dead leader without waiting out the lease.

A standby keeps calling the leader on a subject that only the leader holds, and NATS says at once when nobody holds it.
That is no proof of death: the leader may be reconnecting, or beyond a partition, and may not know. So safety rests on a
bargain. The deputy, which the lease names, takes over only when `WAIT_SECONDS` have passed since the leader's last
answer and since the last renewal. The leader sends only while it knows one of the two to be more recent than that.
Each answer is a reading of the leader's clock, and the next call brings it back, which shows that it was heard.
"""

import asyncio
import contextlib
import math
import sys
import time
from collections.abc import AsyncIterator, Awaitable, Callable
from functools import partial
from uuid import uuid4

import nats.errors
from nats.aio.msg import Msg

from venuebus.bus.answers import is_no_responders
from venuebus.bus.connection import Bus
from venuebus.contract import subjects
from venuebus.contract.errors import NotPublishedError

WAIT_SECONDS = 0.75
"""Also the time that a leader has to find another NATS node."""
CALL_SECONDS = 0.1
LATE_SECONDS = 0.35
"""With no more recent proof than this the leader renews early, and takes any other standby that calls."""
DISMISS_SECONDS = 0.6
"""A deputy that has brought no timely proof for this long is left out of the next renewal. The leader itself may be
what is slow, under a flood of orders, and only without a deputy can it go on sending."""
_SLOWEST_CALL_SECONDS = 10
_MAX_NAME = 64
_MAX_CALLERS = 100

now: Callable[[], float]
"""A clock that also runs while the machine is suspended. Every order reads it several times."""
if sys.platform == "win32":
    now = time.monotonic
else:
    now = partial(time.clock_gettime, getattr(time, "CLOCK_BOOTTIME", time.CLOCK_MONOTONIC))


@contextlib.asynccontextmanager
async def _listening(bus: Bus, pattern: str, hear: Callable[[Msg], Awaitable[None]]) -> AsyncIterator[None]:
    subscription = None
    try:
        with contextlib.suppress(nats.errors.Error):
            subscription = await bus.nats.subscribe(pattern, cb=hear)
        yield
    finally:
        if subscription:
            with contextlib.suppress(nats.errors.Error):
                await subscription.unsubscribe()


class Deputies:
    """The leader's side: answers the standbys, chooses one, and knows when it was last heard."""

    def __init__(self, bus: Bus, source: str, changed: Callable[[], None]) -> None:
        self._bus = bus
        self._source = source
        self._changed = changed
        self._chosen: str | None = None
        self._called_at = self._chosen_heard = -math.inf
        self._stamp = b""
        self._callers: dict[str, float] = {}
        self._heard: dict[str, float] = {}
        """For each standby that the stored lease may name, the latest moment at which it is known to have heard us."""
        self.named: str | None = None
        """In the latest renewal that was acknowledged."""

    @property
    def chosen(self) -> str | None:
        return self._chosen if now() - self._called_at < DISMISS_SECONDS else None

    @property
    def heard_at(self) -> float:
        """Infinite while there is no deputy."""
        return min(self._heard.values(), default=math.inf)

    def callers(self, seconds: float) -> int:
        """How many standbys have called within this time. Earlier ones are forgotten."""
        self._callers = {caller: moment for caller, moment in self._callers.items() if now() - moment < seconds}
        return len(self._callers)

    def answering(self, epoch: int) -> contextlib.AbstractAsyncContextManager[None]:
        self._stamp = b"%d " % epoch
        return _listening(self._bus, subjects.lease(self._source, str(epoch)), self._answer)

    def nominate(self) -> str | None:
        """Before a renewal. It binds from now on, since a write can land without an acknowledgement."""
        if name := self.chosen:
            self._heard.setdefault(name, self._chosen_heard)
        return name

    def confirm(self, name: str | None) -> None:
        """After a renewal, when no earlier one can land any more."""
        self.named, self._heard = name, {name: self._heard[name]} if name else {}

    async def _answer(self, call: Msg) -> None:
        name, moment = call.reply.removeprefix(subjects.lease(self._source, "")), now()
        if name == call.reply or len(name) > _MAX_NAME:
            return
        if (caller := name.partition(".")[0]) in self._callers or len(self._callers) < _MAX_CALLERS:
            self._callers[caller] = moment
        with contextlib.suppress(NotPublishedError):
            await self._bus.publish(call.reply, b"%b%r" % (self._stamp, moment))
        try:
            heard = float(call.data.removeprefix(self._stamp))
        except ValueError:
            return
        if not (call.data.startswith(self._stamp) and heard <= moment):
            return
        # A standby whose proof is always late would only hold the leader up.
        if moment - heard < LATE_SECONDS and (name == self._chosen or moment - self._called_at > LATE_SECONDS):
            self._chosen, self._called_at, self._chosen_heard = name, moment, heard
        if name in self._heard:
            self._heard[name] = max(self._heard[name], heard)
        self._changed()


class Lookout:
    """A standby's side: calls the leader, and knows for how long NATS has said that it is gone."""

    def __init__(self, bus: Bus, source: str) -> None:
        self._bus = bus
        self._source = source
        self._id = uuid4().hex[:12]
        self._watches = 0
        self._epoch: int | None = None
        self._answer = b""
        self._answered_on = -1
        """Which of our connections had it."""
        self._missing_since: float | None = None
        self._call_now = asyncio.Event()
        self._pause = CALL_SECONDS
        self.missing_for = 0.0

    @property
    def name(self) -> str:
        return f"{self._id}.{self._watches}"

    def watch(self, epoch: int | None) -> None:
        """Call the leader of this epoch, or nobody. Each watch has a new name, and the old one is never heard again."""
        if epoch != self._epoch:
            self._epoch, self._watches, self._pause = epoch, self._watches + 1, CALL_SECONDS
            self._answer, self._answered_on, self._missing_since, self.missing_for = b"", -1, None, 0.0
            self._call_now.set()

    async def run(self) -> None:
        async with _listening(self._bus, subjects.lease(self._source, f"{self._id}.*"), self._hear):
            while True:
                self._call_now.clear()
                if self._epoch is not None:
                    leader, reply = (subjects.lease(self._source, end) for end in (str(self._epoch), self.name))
                    with contextlib.suppress(NotPublishedError):
                        await self._bus.publish(leader, self._answer, reply=reply)
                pause = self._pause
                if not self._answer:
                    # The leader may be of an earlier release, or the NATS permissions may be.
                    self._pause = min(pause * 1.5, _SLOWEST_CALL_SECONDS)
                with contextlib.suppress(TimeoutError):
                    async with asyncio.timeout(pause):
                        await self._call_now.wait()

    async def _hear(self, message: Msg) -> None:
        if self._epoch is None or message.subject != subjects.lease(self._source, self.name):
            return
        if is_no_responders(message):
            # If we have lost NATS as well, it is NATS that failed, and the leader deserves its whole lease.
            if self._answered_on == self._bus.reconnects:
                self._missing_since = self._missing_since or now()
                self.missing_for = now() - self._missing_since
        elif message.data.startswith(b"%d " % self._epoch):
            if not self._answer:
                self._call_now.set()
            self._answer, self._answered_on, self._pause = message.data, self._bus.reconnects, CALL_SECONDS
            self._missing_since, self.missing_for = None, 0.0
