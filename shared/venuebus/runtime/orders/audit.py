"""Notices that the journal is no longer what this leader wrote. Positions only grow, and only we remove events."""

import asyncio
import contextlib
import time
from collections.abc import AsyncIterator, Sequence
from datetime import datetime
from typing import Any, NamedTuple

from venuebus.bus import layout
from venuebus.bus.quorum import confirmed_info
from venuebus.contract.errors import MissingStreamError, StoreError
from venuebus.contract.models import Order
from venuebus.runtime.adapter import Context
from venuebus.runtime.orders.identity import Identity, Info, id_of

LATE_PURGE_SECONDS = 10
"""A purge of ours that got no answer may still take effect for this long."""
GLANCE_SECONDS = 0.1
"""How long before a new order the latest look for a purge may have begun."""
_GLANCE_AHEAD = 0.6
"""The share of that time after which the next look begins, so that a steady flow of orders never waits for one."""
_GLANCE_PATIENCE = 0.5
_CLOCK_ROOM = 60


def caps(settings: dict[str, Any]) -> list[str]:
    """An operator's settings under which the server drops events by itself."""
    found = [key for key in ("max_age", "max_msgs", "max_msgs_per_subject") if settings.get(key, 0) > 0]
    if settings.get("max_bytes", 0) > 0 and settings.get("discard") == "old":
        found.append("max_bytes with discard old")
    return found


def _removed(info: Info) -> int:
    count: int = info["state"]["last_seq"] - info["state"]["messages"]
    return count


class _Indexed(NamedTuple):
    position: int
    subject: str
    moment: float


class Audit:
    def __init__(self, context: Context, identity: Identity) -> None:
        self._context = context
        self._store = context.store
        self._identity = identity
        self._journal = layout.orders(context.source).name
        self._index = layout.order_index(context.source).name
        self._turn = asyncio.Lock()
        self._vouched = -1
        self._setbacks = 0
        self._removed = 0
        self._lenient_until = 0.0
        self._index_end = 0
        self._witness: _Indexed | None = None
        """A young entry of the index. It may be written over, but only a purge leaves its subject empty."""
        self._tip: tuple[int, Order] | None = None
        self._glance: asyncio.Task[None] | None = None
        self._next_glance = 0.0
        self._unpurged_until = 0.0
        self.high = 0
        """The highest position that the journal is known to have had."""
        self.damage: str | None = None
        """What was found, until it is repaired. Nothing is written meanwhile."""
        self.ever_damaged = False
        self.found = asyncio.Event()
        """Wakes the warden."""
        self.seen: Info | None = None
        """The journal's description at the latest look."""

    @property
    def interruptions(self) -> int:
        """Grows each time that NATS has been out of reach, and so may be another by now."""
        lease = self._context.lease
        return self._store.bus.reconnects + lease.lapses + lease.setbacks

    async def begin(self) -> Info:
        """Take the journal as it is now for the truth."""
        async with self._turn:
            vouched, setbacks = self.interruptions, self._context.lease.setbacks
            info = await self._store.info(self._journal)
            self.high, self._removed, self._tip = info["state"]["last_seq"], _removed(info), None
            self._index_end, self._witness, self._vouched, self._setbacks = 0, None, vouched, setbacks
            return info

    def require_whole(self) -> None:
        if self.damage:
            raise StoreError(f"the journal is being repaired: {self.damage}")

    def check_position(self, position: int, high: int, order: Order) -> None:
        """Note a stored event. `high` is as it was before the write, so the event must lie beyond it."""
        if position <= high:
            self._report(f"stream {self._journal} went back from position {high} to {position - 1}")
            self.require_whole()
        elif position > self.high:
            self.high, self._tip = position, (position, order)

    def glance(self) -> asyncio.Task[None] | None:
        """The look for a purge that a new order must await, shielded, after its write. A purge shows in no position."""
        if (now := time.monotonic()) >= self._next_glance:
            self._next_glance = now + GLANCE_SECONDS * _GLANCE_AHEAD
            self._glance = asyncio.create_task(self._look_for_purge(now))
        return None if now < self._unpurged_until else self._glance

    def note_indexed(self, positions: Sequence[int], first_subject: str) -> None:
        self._index_end = max(self._index_end, *positions)
        self._witness = self._witness or _Indexed(positions[0], first_subject, time.time())

    async def inspect(self) -> None:
        """Raises StoreError if there is damage, or if JetStream cannot say."""
        async with self._turn:
            self.require_whole()
            vouched = self.interruptions
            # A leader that is cut off is only behind, so nothing counts until a majority stands behind it.
            if await self._fault(certain=False) and (fault := await self._fault(certain=True)):
                self._report(fault)
            self.require_whole()
            self._vouched = vouched

    @contextlib.asynccontextmanager
    async def pruning(self) -> AsyncIterator[None]:
        """What is removed within the block is no damage."""
        await self.inspect()
        async with self._turn:
            try:
                yield
                self._removed = max(self._removed, _removed(await self._store.info(self._journal)))
            except BaseException:
                self._lenient_until = time.monotonic() + LATE_PURGE_SECONDS
                self._removed = -1
                raise

    def _report(self, damage: str) -> None:
        self.damage, self.ever_damaged = self.damage or damage, True
        self.found.set()

    async def _look_for_purge(self, began: float) -> None:
        with contextlib.suppress(StoreError):
            info = await self._store.call(f"STREAM.INFO.{self._journal}", timeout=_GLANCE_PATIENCE)
            if _removed(info) > self._removed:
                await self.inspect()
        self._unpurged_until = max(self._unpurged_until, began + GLANCE_SECONDS)

    async def _fault(self, *, certain: bool) -> str | None:
        if self._context.lease.setbacks > self._setbacks:
            return "NATS went back to an older state, or its state bucket was deleted or purged"
        for stream, judge in ((self._journal, self._judge_journal), (self._index, self._judge_index)):
            high, tip = self.high if stream is self._journal else self._index_end, self._tip
            try:
                info = await (confirmed_info(self._store, stream) if certain else self._store.info(stream))
            except MissingStreamError:
                return f"stream {stream} was deleted"
            if fault := judge(info, high):
                return f"stream {stream} {fault}"
            if stream is self._index and await self._index_was_purged(info):
                return f"stream {stream} was purged"
            if stream is self._journal and tip and self._vouched != self.interruptions:
                record = await self._store.at(stream, tip[0])
                if record and record.data != tip[1].encode():
                    return f"stream {stream} has another event at position {tip[0]}"
        return None

    def _judge_journal(self, info: Info, high: int) -> str | None:
        self.seen = info
        ours, end, removed = self._identity.record, info["state"]["last_seq"], _removed(info)
        if ours and id_of(info, ours) != ours.id:
            return "was replaced"
        if end < high:
            return f"went back from position {high} to {end}"
        excused = self._removed < 0 or time.monotonic() < self._lenient_until or caps(info["config"])
        if removed > self._removed and not excused:
            return f"was purged of {removed - self._removed} events"
        self.high, self._removed = max(self.high, end), max(self._removed, removed)
        return None

    def _judge_index(self, info: Info, high: int) -> str | None:
        if (end := info["state"]["last_seq"]) < high:
            return f"went back from position {high} to {end}"
        self._index_end = max(self._index_end, end)
        return None

    async def _index_was_purged(self, info: Info) -> bool:
        """Its entries expire by themselves, so only the loss of a young one is damage."""
        state, witness = info["state"], self._witness
        young_since = time.time() + _CLOCK_ROOM - (info["config"]["max_age"] / 1e9 or float("inf")) / 2
        if witness and witness.moment > young_since:
            if state["first_seq"] <= witness.position:
                return False
            if (later := await self._store.last(self._index, witness.subject)) is None:
                return True
            self._witness = witness._replace(position=later.position)
            return False
        self._witness = None
        written = datetime.fromisoformat(state["last_ts"]).timestamp() if state["messages"] else 0
        if written > max(0, young_since) and (last := await self._store.at(self._index, state["last_seq"])):
            self._witness = _Indexed(last.position, last.subject, written)
        return False
