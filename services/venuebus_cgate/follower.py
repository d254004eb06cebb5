"""Keeps one listener open, and knows where in its stream it stands."""

import asyncio
import contextlib
import logging
import time
from abc import ABC, abstractmethod
from collections.abc import AsyncGenerator, Callable, Collection, Sequence

from venuebus.adapters import Context
from venuebus.errors import StoreError, VenueError, describe
from venuebus.models import Component, State
from venuebus_cgate.blocks import Block
from venuebus_cgate.codec import Layout, SchemeError
from venuebus_cgate.config import StreamSettings
from venuebus_cgate.point import Point
from venuebus_cgate.pulse import HEARTBEAT, Pulse, seconds
from venuebus_cgate.stream_items import Clear, Ended, Item, Life, Opened, RefusedStreamError, Slice, StreamError
from venuebus_cgate.subscription import Needs, StreamLink, Subscription

log = logging.getLogger(__name__)

UPKEEP_SECONDS = 1.0
_TIMER_SLACK = 0.01
"""The clock of the event loop may round down."""
MAX_DOUBTS = 3
"""So many times in a row, a stream opens from scratch but not from the stored point, before that point is given up."""


class ReopenError(Exception):
    """Open the listener again at once, from wherever `starting_point` then says."""


class Follower(ABC):
    """Subclasses say where to start, and what becomes of the rows."""

    only: Collection[str] | None = None
    """The tables whose rows are wanted, if not all."""
    aliases: Sequence[str] = ()
    """The names that the stream may have for this login. They are tried in turn until one opens."""
    advice = ""
    """Follows the reason when every name was refused."""

    def __init__(self, context: Context, stream: StreamSettings, name: str, changed: Callable[[], None]) -> None:
        self.context = context
        self.stream = stream
        self.name = name
        self.tables: list[Layout] = []
        self.point = Point()
        self.online = False
        self.whole = True
        """False inside a transaction."""
        self.trouble: str | None = None
        """What is wrong although the stream is open."""
        self.settled = asyncio.Event()
        """Set once it has gone online or failed, on this connection."""
        self.pulse = Pulse(float("inf"))
        self.traded: float | None = None
        """When it last showed a new trade, by the monotonic clock."""
        self._changed = changed
        self._subscription: Subscription | None = None
        self._reopening = False
        self._phase = "opening"
        self._failure: str | None = None
        self._floors: dict[str, int] = {}
        self._resuming = False
        self._probing = False
        self._doubts = 0

    @abstractmethod
    async def starting_point(self) -> Point | None:
        """Where to resume; None for a new snapshot."""

    @abstractmethod
    async def opened(self, resumed: bool) -> None:
        """`tables` is new."""

    @abstractmethod
    async def reset(self) -> None:
        """Everything so far is void. Comes before the first row of each snapshot."""

    @abstractmethod
    async def rows(self, blocks: list[Block], ts_recv: int) -> None:
        """`point` already includes them."""

    @abstractmethod
    async def clear(self, table: Layout, below: int | None) -> None:
        """The table's rows under a revision are gone, or all of them."""

    @abstractmethod
    async def caught_up(self) -> None:
        """The stream is online."""

    async def drained(self) -> None:  # noqa: B027
        """Nothing more is waiting, or what comes next is the start of a long transaction."""

    async def flush(self) -> None:  # noqa: B027
        """Pass on the rows that are held, since what comes next must follow them."""

    async def upkeep(self) -> None:  # noqa: B027
        """Called about once a second."""

    def needs(self) -> Needs:
        return Needs(self.only)

    def closed(self) -> None:
        self.online = False

    @property
    def current(self) -> bool:
        """Whether what it has shown is how things stand now."""
        return self.online and self.pulse.trouble is None

    @property
    def reason(self) -> str | None:
        return self._failure or self.trouble or self.pulse.trouble

    def reopen(self) -> None:
        """Close the listener and open it again, from another task."""
        self._reopening = True
        self.wake()

    def wake(self) -> None:
        """Have `drained` called soon."""
        if self._subscription:
            self._subscription.wake()

    def component(self) -> Component:
        details = {"phase": self._phase} | ({} if self.point.life is None else {"life": str(self.point.life)})
        if reason := self.reason:
            details["reason"] = reason
        state = State.DOWN if self._failure else State.UP if self.current and not reason else State.DEGRADED
        return Component(name=self.name, state=state, details=details)

    async def run(self, link: StreamLink) -> None:
        self.pulse, refusals = Pulse(link.settings.silence_timeout), 0
        self._show("opening")
        try:
            await link.ready.wait()
            while True:
                try:
                    await self._follow(link)
                except ReopenError:
                    self.closed()
                    self._show("opening")
                except (VenueError, StoreError) as error:
                    self.closed()
                    reason = describe(error)
                    if isinstance(error, RefusedStreamError) and self.aliases and not self._probing:
                        following = (self.aliases.index(self.stream.name) + 1) % len(self.aliases)
                        self.stream = self.stream.model_copy(update={"name": self.aliases[following]})
                        if (refusals := refusals + 1) % len(self.aliases):
                            continue
                        reason += f" (tried {' and '.join(self.aliases)}){self.advice}"
                    if reason != self._failure:
                        log.warning("%s: %s", self.name, reason)
                        if isinstance(error, SchemeError):
                            self.context.faults.report(f"{self.name}: {reason}")
                    self._show("closed", reason)
                    await asyncio.sleep(link.settings.reopen_delay)
        finally:
            self.closed()
            self.settled.clear()

    async def _follow(self, link: StreamLink) -> None:
        stored = await self.starting_point()
        if stored and (stored.life is None or self._doubts >= MAX_DOUBTS):
            stored = None
        # A listener only fails when its life number is above the server's. Opening without one shows whether it is.
        probed_life = stored.life if stored and self._probing else None
        start = None if self._probing else stored
        self._probing, self._resuming = False, start is not None
        self.point, self.whole = start or Point(), True
        self._floors = dict(self.point.revisions)
        opening = [] if self.stream.ordbook else [f"mode={self.stream.mode}"]
        if start:
            opening += [f"lifenum={start.life}", *(f"rev.{name}={last}" for name, last in start.revisions.items())]
        with link.subscribe(self.stream.url, ";".join(opening), self.needs()) as subscription:
            self._subscription, self._reopening = subscription, False
            await self._consume(subscription, probed_life)
        while True:
            await asyncio.sleep(UPKEEP_SECONDS)
            await self.upkeep()

    async def _consume(self, subscription: Subscription, probed_life: int | None) -> None:
        """Returns when a stream that is only a snapshot is complete."""
        is_open, fresh = False, not self._resuming
        async with contextlib.aclosing(self._items(subscription)) as items:
            async for item in items:
                if isinstance(item, Life):
                    if item.number == probed_life:
                        self._doubts += 1
                        raise ReopenError
                    if item.number != self.point.life:
                        await self.drained()
                        self.point, self._floors, fresh, probed_life = Point(item.number), {}, True, None
                        if self.stream.mode != "online":
                            self.closed()
                        if is_open:
                            self._show("snapshot")
                elif isinstance(item, Opened):
                    self.tables, is_open = item.tables, True
                    await self.opened(resumed=not fresh)
                    self._show("snapshot")
                elif isinstance(item, Ended) and (item.error or not is_open or self.stream.mode != "snapshot"):
                    self._probing = not (is_open or fresh)
                    await self.drained()
                    raise item.error or StreamError("the stream has ended")
                elif not is_open:
                    raise SchemeError("the library gave data before the scheme")
                else:
                    if fresh:
                        fresh, self.whole = False, True
                        await self.reset()
                    self._doubts = 0
                    await self._apply(item)
                    if isinstance(item, Ended):
                        self._show("complete")
                        return
                if self.stream.mode == "online" and is_open and fresh and self.point.life is not None:
                    fresh, self.whole = False, True
                    await self.reset()
                    await self._go_online()

    async def _items(self, subscription: Subscription) -> AsyncGenerator[Item, None]:
        loop, due = asyncio.get_running_loop(), time.monotonic() + UPKEEP_SECONDS
        timer = loop.call_later(UPKEEP_SECONDS + _TIMER_SLACK, subscription.wake)
        try:
            while True:
                if (item := subscription.take()) is not None:
                    yield item
                    await subscription.give_way()
                else:
                    await self.drained()
                    if time.monotonic() < due and not self._reopening:
                        await subscription.arrival()
                if self._reopening:
                    raise ReopenError
                if time.monotonic() >= due:
                    await self.upkeep()
                    timer.cancel()
                    due = time.monotonic() + UPKEEP_SECONDS
                    timer = loop.call_later(UPKEEP_SECONDS + _TIMER_SLACK, subscription.wake)
        finally:
            timer.cancel()

    async def _apply(self, item: Item) -> None:
        if isinstance(item, Slice):
            if self.whole and not item.commit:
                await self.drained()
            blocks = [block for block in map(self._unseen, item.blocks) if block.count]
            self.whole = item.commit
            self._feel_pulse(blocks, item.ts_recv)
            await self.rows(blocks, item.ts_recv)
        elif isinstance(item, Clear):
            table = self._table(item.table)
            await self.flush()
            self.whole = item.commit
            if item.below is None:
                self.point.revisions.pop(table.name, None)
                self._floors.pop(table.name, None)
            await self.clear(table, item.below)
        elif not self.online:
            await self._go_online()

    def _feel_pulse(self, blocks: list[Block], ts_recv: int) -> None:
        now, before = time.monotonic(), self.pulse.trouble
        for block in blocks:
            if (table := block.table).name != HEARTBEAT:
                if self.online:
                    self.pulse.heard(now)
            elif "server_time" in table.fields:
                cell = block.rows()[-1][table.columns.index("server_time")]
                if clock := seconds(cell):
                    self.pulse.beat(clock, now, ts_recv / 1e9 if self.online else None)
        if self.pulse.trouble != before:
            self._changed()

    async def _go_online(self) -> None:
        self.online = True
        self.pulse.opened(time.monotonic())
        await self.caught_up()
        self._show("online")

    def _unseen(self, block: Block) -> Block:
        table = block.table
        return self.point.advance(block, self._floors.get(table.name)) if "replRev" in table.fields else block

    def _table(self, index: int) -> Layout:
        if index >= len(self.tables):
            raise SchemeError(f"a message names table {index}, and the scheme has {len(self.tables)}")
        return self.tables[index]

    def _show(self, phase: str, failure: str | None = None) -> None:
        self._phase, self._failure = phase, failure
        if failure or self.online:
            self.settled.set()
        self._changed()
