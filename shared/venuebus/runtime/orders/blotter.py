"""The orders in memory. A report takes effect at once, and reaches the journal in order as soon as NATS allows."""

import asyncio
import time
from collections.abc import Mapping
from functools import partial
from typing import Any, Protocol

from venuebus.bus.backoff import Backoff
from venuebus.bus.telemetry import metrics
from venuebus.bus.workers import Workers
from venuebus.contract.errors import StoreError, VenueError, WriteConflictError, describe
from venuebus.contract.models import Order
from venuebus.runtime import caller
from venuebus.runtime.adapter import Context
from venuebus.runtime.orders.compact import compact
from venuebus.runtime.orders.entry import Entry as Entry
from venuebus.runtime.orders.evidence import Report
from venuebus.runtime.orders.history import StoredOrder
from venuebus.runtime.orders.journal import Journal, Unfinished
from venuebus.runtime.orders.keys import VENUE_ID, Keys
from venuebus.runtime.orders.matching import contradicts, lacks_twin
from venuebus.runtime.orders.signatures import signatures
from venuebus.runtime.orders.states import PENDING, UNKNOWN
from venuebus.runtime.orders.transitions import apply

MAX_UNSTORED = 100_000
"""Changes that may wait for the journal. Past it the venue connection is dropped, and recovered later."""
RECENT_FINISHED = 2000
"""Finished orders kept in memory. Older ones are found through the journal's index."""
MAX_WRITES = 256
"""In flight without a task, and as many again with one."""
_COMPACT_AT_ONCE = 100


class Counter(Protocol):
    """Told of every order in memory. `Tally` describes each of these."""

    def admitted(self, entry: Entry) -> None: ...
    def changed(self, entry: Entry, before: Order | None, *, counted: bool = False) -> None: ...
    async def outran(self, entries: list[Entry], kept: Mapping[str, StoredOrder]) -> None: ...


class Blotter:
    def __init__(self, context: Context, journal: Journal, tasks: Workers, counter: Counter) -> None:
        self._counter = counter
        self._context = context
        self._journal = journal
        self._tasks = tasks
        self._alarms = context.store.bus.alarms
        self.live: dict[str, Entry] = {}
        self.unknown: set[str] = set()
        self.unnamed: dict[str, None] = {}
        """Orders of ours that may be at the venue under an id which we do not know."""
        self._finished: dict[str, Entry] = {}
        self._keys = Keys()
        self._behind: set[Entry] = set()
        self._to_compact: dict[str, Entry] = {}
        self._unstored = 0
        self._refused = 0
        self._writes = asyncio.Semaphore(MAX_WRITES)
        metrics.QUEUE_DEPTH.labels(context.source, "journal").set_function(lambda: self._unstored)

    @property
    def stalled(self) -> bool:
        return self._unstored >= MAX_UNSTORED // 2

    @property
    def behind(self) -> bool:
        """Whether the journal is refusing a change."""
        return self._refused > 0

    def get(self, client_order_id: str) -> Entry | None:
        return self.live.get(client_order_id) or self._finished.get(client_order_id)

    def entries(self) -> list[Entry]:
        return [*self._finished.values(), *self.live.values()]

    def by_key(self, value: str, ref: str = VENUE_ID, about: Report | None = None) -> Entry | None:
        """The order that an identifier most likely means, among those that the report does not contradict."""
        best = None
        for name in self._keys.find(value, ref):
            entry = self.get(name)
            if entry and not (about and contradicts(entry.order, about)) and (not best or _claim(entry) > _claim(best)):
                best = entry
        return best

    def holders(self, value: str | None, ref: str = VENUE_ID) -> list[Entry]:
        names = () if value is None else self._keys.find(value, ref)
        return [entry for name in names if (entry := self.get(name))] if names else []

    def admit(self, stored: StoredOrder) -> Entry:
        """Take in an event from the journal, unless memory is already ahead of it."""
        entry = self.get(stored.order.client_order_id)
        if entry is None:
            entry = Entry(stored.order, stored.position, self._alarms)
            self._file(entry, stored.order, new=True)
            self._counter.admitted(entry)
        elif stored.position > entry.position and not entry.writing:
            forgotten, entry.position, before = not entry.position, stored.position, entry.order
            self._file(entry, stored.order)
            self._counter.changed(entry, before, counted=forgotten)
        return entry

    def create(self, order: Order, report: Report) -> Entry:
        """Begin the record of an order that exists at the venue already."""
        entry = Entry(order, 0, self._alarms)
        self._record(entry, report, order.replacing(self._stamp(order)), new=True)
        return entry

    def change(self, entry: Entry, report: Report) -> None:
        if (order := apply(entry.order, report, self._stamp)) is not None:
            self._record(entry, report, order)

    def restate(self, entry: Entry) -> None:
        """Store the order again as it stands, so that the events before it can be pruned."""
        self._record(entry, None, entry.order.replacing({"fill": None} | self._stamp(entry.order)))

    async def store_again(self, kept: Mapping[str, StoredOrder]) -> None:
        """The journal has lost events, and now ends with `kept`. Store each order that memory knows better."""
        await self._counter.outran(self.entries(), kept)
        for name, entry in [*self._finished.items(), *self.live.items()]:
            stored = kept.get(name)
            upcoming = entry.unstored[0][1] if entry.unstored else entry.order
            has_it = stored is not None and stored.order.encode() == upcoming.encode()
            # A write that landed without our knowing must meet a conflict, which shows the writer that it is done.
            entry.position = 0 if stored is None or (has_it and entry.unstored) else stored.position
            if not (has_it or entry.unstored):
                self.restate(entry)

    async def stored(self) -> None:
        """Wait until every change made so far is in the journal."""
        for entry in list(self._behind):
            await entry.stored(None)

    def trim(self) -> None:
        """Forget the oldest finished orders, once the index can find them."""
        for name in list(self._finished)[:-RECENT_FINISHED]:
            entry = self._finished[name]
            if not (entry.writing or entry.pinned) and not self._journal.awaits_index(name):
                del self._finished[name]
                self._keys.remove(entry.order)

    async def compact(self) -> None:
        """Shrink the live orders that have changed since the last time."""
        entries, self._to_compact = self._to_compact, {}
        for count, entry in enumerate(entries.values(), 1):
            entry.order = compact(entry.order)
            if count % _COMPACT_AT_ONCE == 0:
                await asyncio.sleep(0)

    def _stamp(self, before: Order) -> dict[str, Any]:
        epoch = self._context.lease.epoch
        seq = before.seq + 1 if before.epoch == epoch else 1
        return {"source": self._context.source, "epoch": epoch, "seq": seq, "ts_recv": time.time_ns()}

    def _record(self, entry: Entry, report: Report | None, order: Order, *, new: bool = False) -> None:
        before = entry.order
        # An order that was sent must always be able to leave `pending`, or it would pass for one that was not.
        if self._unstored >= MAX_UNSTORED and before.state is not PENDING:
            raise VenueError(f"{MAX_UNSTORED} order changes are waiting for the journal")
        if names := signatures(entry.memory, before, order, report):
            order = order.replacing(names)
        entry.unstored = entry.unstored or []
        entry.unstored.append((report, order))
        self._unstored += 1
        # First, so that all the rest runs beside the write and not ahead of it.
        if not entry.writing:
            entry.writing = True
            self._behind.add(entry)
            self._write(entry)
        self._file(entry, order, new=new)
        self._counter.changed(entry, None if new else before)

    def _file(self, entry: Entry, order: Order, *, new: bool = False) -> None:
        name, state, before = order.client_order_id, order.state, entry.order
        entry.order = order
        if not state.live:
            self._finished[name] = entry
            self.live.pop(name, None)
            self._to_compact.pop(name, None)
        else:
            self.live[name] = entry
            self._finished.pop(name, None)
            if state is not PENDING:
                self._to_compact[name] = entry
        if state is UNKNOWN:
            self.unknown.add(name)
        elif self.unknown:
            self.unknown.discard(name)
        if (state is UNKNOWN or order.resolved) and lacks_twin(order):
            self.unnamed[name] = None
        elif self.unnamed:
            self.unnamed.pop(name, None)
        if new:
            self._keys.add(order)
        else:
            self._keys.change(before, order)
        entry.announce()

    def _write(self, entry: Entry) -> None:
        """Store the entry's next change. It takes a task only if there is something to wait for or to put right."""
        clear = self._tasks.open and len(self._behind) <= MAX_WRITES and self._context.lease.valid
        assert entry.unstored
        _, order = entry.unstored[0]
        try:
            begun = clear and self._journal.begin_append(order, entry.position, partial(self._heard, entry))
        except Exception:
            # The task meets the same error and ends the term. Raised from here, it would leave the entry no writer.
            begun = False
        if not begun:
            self._tasks.start(self._insist(entry))

    def _heard(self, entry: Entry, outcome: int | Unfinished) -> None:
        if not isinstance(outcome, int):
            self._tasks.start(self._insist(entry, outcome))
            return
        entry.position, entry.unstored = outcome, entry.unstored[1:] or ()
        self._unstored -= 1
        if entry.unstored:
            self._write(entry)
        else:
            entry.writing = False
            self._behind.discard(entry)
        entry.announce()

    async def _insist(self, entry: Entry, begun: Unfinished | None = None) -> None:
        backoff = None
        async with self._writes:
            while entry.unstored:
                if not self._context.lease.valid:
                    await self._context.lease.held()
                try:
                    await self._write_next(entry, begun)
                except StoreError as error:
                    message = f"order changes are waiting in memory: {describe(error)}"
                    self._context.status.alert("journal_stalled", message, degrades=True)
                    self._refused += backoff is None
                    backoff = backoff or Backoff(0.05, 1)
                    await asyncio.sleep(backoff.next())
                begun = None
                entry.announce()
        entry.writing = False
        self._behind.discard(entry)
        self._refused -= backoff is not None
        if not self._refused:
            self._context.status.clear("journal_stalled")

    async def _write_next(self, entry: Entry, begun: Unfinished | None) -> None:
        assert entry.unstored
        _, order = entry.unstored[0]
        try:
            entry.position = await self._journal.append(order, after=entry.position, begun=begun)
        except WriteConflictError:
            stored = await self._journal.history.get(order.client_order_id)
            if stored is None and entry.position:
                # Pruned while we held it in memory. An event is the whole state, so it can start the subject anew.
                entry.position = 0
                return
            if stored is None or stored.position == entry.position:
                raise
            forgotten, entry.position = not entry.position, stored.position
            if stored.order.encode() != order.encode():
                self._rebase(entry, stored.order, forgotten=forgotten)
                return
        entry.unstored = entry.unstored[1:] or ()
        self._unstored -= 1

    def _rebase(self, entry: Entry, stored: Order, *, forgotten: bool) -> None:
        """Another leader wrote first, or the order had been `forgotten`. Our reports apply again on top of it."""
        if stored.epoch > self._context.lease.epoch:
            raise self._context.lease.give_up()
        reports = [(report, order.resolved_by) for report, order in entry.unstored if report]
        self._unstored -= len(entry.unstored)
        entry.unstored = ()
        before = entry.order
        self._file(entry, stored)
        self._counter.changed(entry, before, counted=forgotten)
        # An order that was joined to one of ours has no news of its own.
        for report, operator in reports if not (forgotten and stored.external and stored.twin) else ():
            caller.name.set(operator)
            self.change(entry, report)


def _claim(entry: Entry) -> tuple[bool, bool, int]:
    """Which of two orders an identifier means, where the venue has used it twice."""
    order = entry.order
    return (True, not order.external, order.ts_created) if order.state.live else (False, False, order.ts_recv)
