"""Writes the order journal, and keeps its checkpoint, its index and its length in order."""

import asyncio
import contextlib
import time
from collections.abc import Awaitable, Callable
from datetime import UTC, datetime, timedelta
from functools import partial
from typing import NamedTuple

from venuebus.bus import layout
from venuebus.bus.quorum import confirmed_info
from venuebus.bus.reading import last_valid, scan
from venuebus.bus.store import EXPECTED_HEADER, TIMEOUT, Record
from venuebus.bus.telemetry import metrics
from venuebus.bus.writing import Surprise
from venuebus.contract import envelope, subjects
from venuebus.contract.errors import StoreError, StoreRefusedError, WriteConflictError
from venuebus.contract.models import Order, OrderState
from venuebus.runtime.adapter import Context
from venuebus.runtime.orders.audit import Audit
from venuebus.runtime.orders.compact import compact
from venuebus.runtime.orders.history import CHECKPOINT_KEY, Checkpoint, History, StoredOrder, Witness, pipelined
from venuebus.runtime.orders.identity import Identity
from venuebus.runtime.orders.keys import identifiers
from venuebus.runtime.orders.space import Space
from venuebus.runtime.orders.states import PENDING

CHECKPOINT_EVENTS = 2000
"""A checkpoint is due after this many events, which bounds the replay at start-up."""
_CHECKPOINT_ROOM = 1024
_INDEX_BATCH = 128


def _may_be_ours(record: Record) -> bool:
    """Even an event that cannot be read has the condition on which it was written."""
    return EXPECTED_HEADER in record.headers or StoredOrder.of(record) is not None


class Unfinished(NamedTuple):
    """What `begin_append` leaves to `append`."""

    outcome: int | Surprise
    high: int


class Journal:
    def __init__(self, context: Context, pin: str | None = None) -> None:
        self._context = context
        self._store = context.store
        self._source = context.source
        self.history = History(context.store, context.source, compact)
        self.identity = Identity(context, pin)
        self.audit = Audit(context, self.identity)
        self.space = Space(context, self.audit.found.set)
        self.reassure: Callable[[], Awaitable[None]] = self.audit.inspect
        """Awaited before a new order is stored, unless `assured` is up to date with the audit's interruptions."""
        self.assured = -1
        self.fresh = False
        """Whether the journal was empty when it was opened, and has had no order of ours since."""
        self.inherited: list[str] = []
        """The orders that the venue showed while it was."""
        self.checkpoint_due = asyncio.Event()
        self._index_stream = layout.order_index(self._source).name
        self._max_age = int((context.config.retention.max_age("orders") or 0) * 1e9)
        self._latest = (0, 0)
        """The position and `ts_recv` of the last event."""
        self._counters = {state: metrics.ORDER_EVENTS.labels(self._source, state) for state in OrderState}
        self._position = 0
        """Every event up to here is accounted for in the two maps below, or in the index."""
        self._saved = Checkpoint(position=-1)
        self._saved_at = -1
        self._seen: set[int] = set()
        self._live: dict[str, int] = {}
        self._ended: dict[str, StoredOrder] = {}
        """Orders that ended and are not yet in the index."""

    @property
    def position(self) -> int:
        """Every event up to here has been seen by this leader or an earlier one."""
        return self._position

    async def load(self) -> list[StoredOrder]:
        self._position, orders = await self.history.current()
        for stored in orders.values():
            self._note(*stored)
        return sorted(orders.values(), key=lambda stored: stored.position)

    async def reload(self) -> list[StoredOrder]:
        """Forget every position, and read the whole stream."""
        self._saved, self._seen, self._live, self._ended, self._latest = Checkpoint(position=-1), set(), {}, {}, (0, 0)
        self._saved_at = -1
        await self._context.state.save(CHECKPOINT_KEY, Checkpoint(), patient=False)
        return await self.load()

    async def lost_latest(self) -> bool:
        """After `load`: whether the last event of an earlier term is gone, though it is too young to be pruned."""
        witness = self.history.checkpoint.latest
        if witness is None or time.time_ns() > min(witness.ts_until, witness.ts_recv + self._max_age // 2):
            return False
        if (stored := await self.history.at(witness.position)) is None:
            await confirmed_info(self._store, self.history.stream)
            stored = await self.history.at(witness.position)
        if stored is None or stored.order.ts_recv != witness.ts_recv:
            return True
        self._latest = max(self._latest, (witness.position, witness.ts_recv))
        return False

    async def append(
        self, order: Order, *, after: int, timeout: float = TIMEOUT, begun: Unfinished | None = None
    ) -> int:
        """Store a change, if the order's last event is still the one at `after`."""
        audit, is_new = self.audit, order.state is PENDING
        if is_new and self.assured != audit.interruptions:
            await self.reassure()
        audit.require_whole()
        outcome, high = begun or (None, audit.high)
        glance = audit.glance() if is_new else None
        try:
            position = await self._write(order, after, timeout, outcome)
        except WriteConflictError:
            if (follows := await self._last_without_news(order, after)) is None:
                raise
            position = await self._write(order, follows, timeout)
        audit.check_position(position, high, order)
        if glance and not glance.done():
            await asyncio.shield(glance)
        if is_new:
            audit.require_whole()
        if self.fresh and not after:
            self.fresh = bool(order.external)
            self.inherited += [order.client_order_id] if order.external else []
        self._note_own(position, order)
        return position

    def begin_append(self, order: Order, after: int, then: Callable[[int | Unfinished], None]) -> bool:
        """`append` without a task, for an event after an order's first. False if it has not begun."""
        if not after or order.state is PENDING or self.audit.damage:
            return False
        subject, payload, headers = self._message(order, after)
        heard = partial(self._heard, order, self.audit.high, then)
        return self._store.begin_write(self.history.stream, subject, payload, after, headers, heard)

    async def look_up(self, key: str) -> StoredOrder | None:
        """The finished order that had one of `identifiers`."""
        record = await self._store.last(self._index_stream, subjects.order_index(self._source, key))
        return await self.history.get(record.data.decode()) if record else None

    def awaits_index(self, client_order_id: str) -> bool:
        return client_order_id in self._ended

    async def catch_up(self) -> list[StoredOrder]:
        """Account for the whole stream, and return each order's last event that we did not see stored.

        Those are our own writes whose acknowledgements were lost, and a deposed leader's last words.
        """
        await self.audit.inspect()
        _, end = await self.history.bounds()
        if end < self._position:
            raise StoreError(f"{self.history.stream} was read from a copy that is behind")
        unseen = [position for position in range(self._position + 1, end + 1) if position not in self._seen]
        found = [stored for stored in await pipelined(self.history.at, unseen) if stored]
        self.audit.require_whole()
        for stored in found:
            self._note(*stored)
        self._position = end
        self._seen = {position for position in self._seen if position > end}
        return list({stored.order.client_order_id: stored for stored in found}.values())

    async def checkpoint(self) -> None:
        """Call after `catch_up`. The index comes first, because a later replay will skip what it covers."""
        self.checkpoint_due.clear()
        if self._saved_at == self._position:
            return
        position, checkpoint = self._position, self._as_checkpoint()
        ended = [stored for stored in self._ended.values() if stored.position <= position]
        # Our own orders go last, so that one which an operator has matched replaces its external twin.
        ours_last = sorted((stored.order for stored in ended), key=lambda order: not order.external)
        entries = list({key: order.client_order_id for order in ours_last for key in identifiers(order)}.items())
        for start in range(0, len(entries), _INDEX_BATCH):
            await self._index(entries[start : start + _INDEX_BATCH])
        self.audit.require_whole()
        await self._context.state.save(CHECKPOINT_KEY, checkpoint, patient=False)
        self._saved, self._saved_at = checkpoint, position
        for stored in ended:
            if self._ended.get(stored.order.client_order_id) is stored:
                del self._ended[stored.order.client_order_id]

    async def prune(self, max_age: float, *, crowded: bool) -> list[str]:
        """Drop old events, but never a live order's last one. Returns the live orders that stand in the way."""
        moment = (datetime.now(UTC) - timedelta(seconds=max_age)).isoformat()
        young = await self._store.first_since(self.history.stream, self.history.subject, moment)
        replay_from = self._saved.position + 1
        keep_from = min(young.position, replay_from) if young else replay_from
        before = min([keep_from, *self._saved.live])
        if before > max(1, (await self.history.bounds())[0]):
            async with self.audit.pruning():
                await self._store.purge(self.history.stream, before=before)
        if crowded and before < keep_from:
            await self._prune_around_live(keep_from)
        return [name for name, position in self._live.items() if position < keep_from]

    async def _prune_around_live(self, keep_from: int) -> None:
        """A full stream has no room to restate the order that is in the way. Make some, an order at a time."""
        stream, expired = self.history.stream, set[str]()
        async with contextlib.aclosing(scan(self._store, stream, self.history.subject, until=keep_from - 1)) as events:
            async for event in events:
                if event.subject.rpartition(".")[2] not in self._live:
                    expired.add(event.subject)
                if len(expired) >= CHECKPOINT_EVENTS:
                    break
        async with self.audit.pruning():
            await pipelined(lambda subject: self._store.purge(stream, before=keep_from, subject=subject), [*expired])

    def _heard(
        self, order: Order, high: int, then: Callable[[int | Unfinished], None], outcome: int | Surprise
    ) -> None:
        if isinstance(outcome, int) and outcome > high:
            self.audit.check_position(outcome, high, order)
            self._note_own(outcome, order)
            then(outcome)
        else:
            then(Unfinished(outcome, high))

    def _message(self, order: Order, after: int) -> tuple[str, bytes, dict[str, str] | None]:
        payload, trace = order.encode(), order.traceparent
        if after:
            # The reply to whoever waits for this event is the same bytes.
            envelope.keep_encoded(order, payload)
        return subjects.order(self._source, order.client_order_id), payload, {"traceparent": trace} if trace else None

    async def _write(self, order: Order, after: int, timeout: float, begun: int | Surprise | None = None) -> int:
        subject, payload, headers = self._message(order, after)
        try:
            return await self._store.write(
                subject, payload, after=after, headers=headers, timeout=timeout, stream=self.history.stream, begun=begun
            )
        except StoreRefusedError as error:
            self.space.note_refusal(error, len(payload))
            raise

    async def _last_without_news(self, order: Order, after: int) -> int | None:
        """After a conflict: where the order's subject ends, if it has nothing there that we do not know.

        It was pruned, or has lost events, or holds only strays. An event is the whole state, so it can follow anything.
        """
        subject = subjects.order(self._source, order.client_order_id)
        if not after and order.state is PENDING:
            return await self._end_of_strays(subject)
        last = await self._store.last(self.history.stream, subject)
        if last and last.data == order.encode():
            return None
        position = last.position if last else 0
        if position < after or (position > after and not await self.history.get(order.client_order_id)):
            return position
        return None

    async def _end_of_strays(self, subject: str) -> int | None:
        """A new order may follow messages only if none of them was ever an order event."""
        stream = self.history.stream
        last = await self._store.last(stream, subject)
        if last is None or _may_be_ours(last) or await last_valid(self._store, stream, subject, _may_be_ours):
            return None
        return last.position

    def _as_checkpoint(self) -> Checkpoint:
        """If the live orders do not fit in a message, it stops short of the newest, which a reader then replays."""
        position, live = self._position, list(self._live.values())
        room = (self._store.max_message - _CHECKPOINT_ROOM) // len(f"{self.audit.high},")
        if len(live) > room:
            live.sort()
            position, live = min(position, live[room] - 1), live[:room]
        last, moment = self._latest
        latest = Witness(position=last, ts_recv=moment, ts_until=moment + self._max_age // 2) if last else None
        return Checkpoint(position=position, live=live, latest=latest)

    async def _index(self, entries: list[tuple[str, str]]) -> None:
        messages = [(subjects.order_index(self._source, key), name.encode()) for key, name in entries]
        self.audit.note_indexed(await self._store.write_each(self._index_stream, messages), messages[0][0])

    def _note_own(self, position: int, order: Order) -> None:
        self._note(position, order)
        self._seen.add(position)
        if len(self._seen) >= CHECKPOINT_EVENTS:
            self.checkpoint_due.set()
        self._counters[order.state].inc()

    def _note(self, position: int, order: Order) -> None:
        name = order.client_order_id
        if position > self._latest[0]:
            self._latest = position, order.ts_recv
        ended = self._ended.get(name)
        if position <= (ended.position if ended else self._live.get(name, 0)):
            return
        if order.state.live:
            self._live[name] = position
            if ended:
                del self._ended[name]
        else:
            self._ended[name] = StoredOrder(position, order)
            self._live.pop(name, None)
