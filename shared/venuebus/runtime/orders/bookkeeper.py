"""The bookkeeping behind the desk: loading the journal, taking in its events, checkpoints and pruning."""

import asyncio
import contextlib
import logging
import time
from collections import Counter
from collections.abc import Callable
from datetime import date
from functools import partial
from operator import attrgetter

from venuebus.bus.backoff import insist
from venuebus.bus.reading import scan
from venuebus.bus.telemetry import metrics
from venuebus.bus.workers import Workers
from venuebus.contract import subjects
from venuebus.contract.config import TradingSettings
from venuebus.contract.errors import RequestError, StoreError, VenueError
from venuebus.contract.models import ErrorCode, Fill, Order, OrderRef, OrderState
from venuebus.runtime.adapter import Context
from venuebus.runtime.orders import totals
from venuebus.runtime.orders.blotter import Blotter, Entry
from venuebus.runtime.orders.days import LAPSED, Days
from venuebus.runtime.orders.doubts import Doubts, some
from venuebus.runtime.orders.evidence import DAY_END, RECEIPT, VERDICT, Correction, Report
from venuebus.runtime.orders.gate import Gate
from venuebus.runtime.orders.habits import Habits
from venuebus.runtime.orders.history import StoredOrder, pipelined
from venuebus.runtime.orders.holdings import Holdings
from venuebus.runtime.orders.journal import Journal
from venuebus.runtime.orders.matching import external_ids, is_displaced
from venuebus.runtime.orders.positions import Positions
from venuebus.runtime.orders.prices import Prices
from venuebus.runtime.orders.rechecks import Rechecks
from venuebus.runtime.orders.risk import Risk
from venuebus.runtime.orders.states import CLOSED, PENDING, REJECTED, UNKNOWN
from venuebus.runtime.orders.tally import Tally
from venuebus.runtime.orders.transitions import WORKING, apply
from venuebus.runtime.orders.warden import Warden
from venuebus.runtime.orders.weighing import Scales

log = logging.getLogger(__name__)

CHECKPOINT_SECONDS = 2.0
PRUNE_SECONDS = 600.0


class Bookkeeper:
    def __init__(self, context: Context, settings: TradingSettings, habits: Habits | None = None) -> None:
        self._context = context
        self.habits = habits or Habits()
        self.lag, self.order_timeout = settings.venue_lag, settings.order_timeout
        self.tasks = Workers()
        self._upkeep = asyncio.Lock()
        self.journal = Journal(context, settings.journal_id)
        self.holdings = Holdings(self.habits.fills_complete)
        self.tally = Tally(context, self.journal, self.holdings)
        self.blotter = Blotter(context, self.journal, self.tasks, self.tally)
        self.positions = Positions(context, self.holdings, self.tally, self.blotter, self.lag)
        prices = Prices(context.market, settings.limits.price_max_age, self.habits.fresh_price)
        self.risk = Risk(
            context.source, settings.limits, self.holdings, self.positions, prices, self.habits.spread_legs
        )
        self.gate = Gate(context, settings.limits)
        self.warden = Warden(context, self.journal, self.blotter, self.gate.halt)
        self.days = Days(self.habits.ends_with_day)
        self.rechecks = Rechecks(context, self.lag)
        self.doubts = Doubts(context, self.lag)
        self.scales = Scales(self.blotter, self.days, self.rechecks, self.doubts, self.lag)
        self.arrivals = 0
        """Grows whenever an order that may be working comes to light, other than by being placed."""
        self.ready = asyncio.Event()
        """Set once the journal's live orders are in memory."""
        self.when_ready: list[Callable[[], None]] = []
        self.when_reopened: list[Callable[[Entry], None]] = []
        """Told when the venue shows an order working that had ended."""
        self.when_unanswered: list[Callable[[Order], None]] = []
        self.placing: dict[str, asyncio.Event] = {}
        """The ids that this process is placing right now."""
        self._loaded: list[StoredOrder] = []

    def report(self, order: Order, report: Report) -> Order:
        entry = self.blotter.get(order.client_order_id) or self._take_back(order)
        before, suspect, now = entry.order, entry.memory.suspect, time.monotonic()
        if (weighed := self.scales.weigh(entry, report, now)) is not None:
            self.blotter.change(entry, weighed)
            if entry.order is not before:
                self._changed(entry, before, weighed, now)
        if entry.memory.suspect and not suspect:
            self.arrivals += 1
        return entry.order

    def create(self, blank: Order, report: Report) -> Entry:
        """Begin the record of an order that was placed elsewhere."""
        entry = self.blotter.create(apply(blank, report) or blank, report)
        self.arrivals += 1
        self._changed(entry, blank, report, time.monotonic())
        return entry

    async def fills(self, order: Order) -> list[Fill]:
        entry = self.blotter.get(order.client_order_id) or self._take_back(order)
        twin = await self.entry(entry.order.twin) if entry.order.twin else None
        events = (await self.events(twin) if twin else []) + await self.events(entry)
        return [event.fill for event in events if event.fill]

    async def correct(self, order: Order, correction: Correction) -> Order:
        entry = self.blotter.get(order.client_order_id) or self._take_back(order)
        fills: list[Fill] = []
        # Without the journal the venue's own total will do, and the lists put right what is left.
        with contextlib.suppress(StoreError):
            fills = await self.fills(order)
        for report in totals.corrected(entry.order, fills, correction):
            self.report(entry.order, report)
        return entry.order

    def new_day(self, day: date, began: int | None) -> None:
        days = self.days
        if day == days.today and (began is None or days.began is not None):
            return
        days.today, days.began = day, began
        self._context.status.update(trading_day=day)
        for entry in list(self.blotter.live.values()):
            if days.is_over(entry.order):
                self.report(entry.order, LAPSED)
            elif entry.order.trading_day is None or days.was_misdated(entry.order):
                self.report(entry.order, Report(trading_day=day))
        for entry in self.rechecks.entries():
            if days.is_over(entry.order):
                self.rechecks.drop(entry)

    async def find(self, value: str, ref: str, about: Report | None = None) -> Order | None:
        """The order that has this identifier, from memory or else from the journal's index."""
        blotter = self.blotter
        if (entry := blotter.by_key(value, ref, about)) is None:
            indexed = await self.look_up(f"{ref}={value}", about.trading_day if about else None)
            if (indexed or blotter.holders(value, ref)) and not blotter.by_key(value, ref, about):
                # The id has been used before, so the names that an external order would get may be taken.
                await self.look_up_names(value, about or Report())
            entry = blotter.by_key(value, ref, about)
        return entry.order if entry else None

    async def look_up_names(self, venue_key: str, about: Report) -> None:
        """Bring into memory the orders that have the names which an external order could get."""
        for name in external_ids(venue_key, about):
            await self.entry(name)

    async def look_up(self, key: str, day: date | None) -> bool:
        """Bring in the order that the index has for an identifier, if any. It may have lost the identifier since."""
        dated = await self.journal.look_up(f"{key}@{day}") if day else None
        if stored := dated or await self.journal.look_up(key):
            await self.entry(self.admit(stored).order.twin or stored.order.client_order_id)
        return stored is not None

    async def require(self, client_order_id: str) -> Entry:
        """The order that a request names. One that overtakes its order's placement waits for it."""
        while (turn := self.placing.get(client_order_id)) and not self.blotter.get(client_order_id):
            await turn.wait()
        if (entry := await self.entry(client_order_id)) is None:
            await self.warden.require_complete()
            raise RequestError(ErrorCode.NOT_FOUND, f"{self._context.source} has no order {client_order_id}")
        return entry

    async def recall(self, request: OrderRef) -> Order:
        """For a router that has not found the order in the journal."""
        order = (await self.require(request.client_order_id)).order
        max_age = self._context.config.retention.max_age("orders") or 0
        if not order.state.live and time.time_ns() - order.ts_recv > max_age * 1e9:
            raise RequestError(ErrorCode.NOT_FOUND, f"{order.client_order_id} has aged out of the journal")
        return order

    async def events(self, entry: Entry) -> list[Order]:
        """The order's history up to this moment, whether or not it is all stored yet."""
        history, events, read = self.journal.history, list[Order](), 0
        subject = subjects.order(self._context.source, entry.order.client_order_id)
        while read < (end := entry.position):
            async with contextlib.aclosing(
                scan(history.store, history.stream, subject, after=read, until=end)
            ) as found:
                events += [stored.order async for record in found if (stored := StoredOrder.of(record))]
            read = end
        return events + [order for _, order in entry.unstored]

    async def entry(self, client_order_id: str) -> Entry | None:
        if (entry := self.blotter.get(client_order_id)) is not None:
            return entry
        stored = await self.journal.history.get(client_order_id)
        return self.admit(stored) if stored else None

    def admit(self, stored: StoredOrder) -> Entry:
        """Take in an order from the journal. A `pending` one that nobody here is placing will never be sent."""
        entry = self.blotter.admit(stored)
        if entry.order.client_order_id not in self.placing:
            self.settle_orphan(entry)
        return entry

    def settle_orphan(self, entry: Entry) -> None:
        if entry.order.state is not PENDING:
            return
        if self.journal.audit.ever_damaged:
            reason = "the journal has lost events, so the order may or may not have been sent"
            self.report(entry.order, Report(state=UNKNOWN, reason=reason))
        elif entry.order.epoch == self._context.lease.epoch:
            # Had we seen this write succeed, the order would have left `pending` by now. So we never sent it.
            reason = "not sent: the journal did not confirm the order in time"
            self.report(entry.order, Report(state=REJECTED, reason=reason, error_code=ErrorCode.UNAVAILABLE))
        else:
            reason = "the adapter stopped after journalling the order; it may or may not have been sent"
            self.report(entry.order, Report(state=UNKNOWN, reason=reason))

    def _take_back(self, copy: Order) -> Entry:
        """A caller's copy of an order that has left memory. It stands in until the journal's is read or conflicts."""

        async def refresh() -> None:
            if stored := await self.journal.history.get(copy.client_order_id):
                self.admit(stored)

        self.tasks.start(insist(refresh))
        return self.blotter.admit(StoredOrder(0, copy))

    def _changed(self, entry: Entry, before: Order, report: Report, now: float) -> None:
        order = entry.order
        state, was = order.state, before.state
        self.scales.note(entry, before, report, now)
        if state is UNKNOWN or was is UNKNOWN:
            self._alert_unknown()
            self.arrivals += state is UNKNOWN
        if state.live and not was.live:
            self.arrivals += 1
            for tell in self.when_reopened if report.kind is not VERDICT else ():
                tell(entry)
        if report.kind is RECEIPT and state in WORKING and was not in WORKING:
            self._context.store.bus.alarms.after(self.order_timeout, partial(self._doubt_receipt, entry))
        if self.habits.reuses_ids and order.venue_order_id != before.venue_order_id and not order.resolved:
            self._displace_holders(order)

    def _doubt_receipt(self, entry: Entry) -> None:
        if entry.order.state in WORKING and not (entry.memory.confirmed or entry.order.resolved):
            reason = f"the venue took the order, but has not confirmed it within {self.order_timeout:g} s"
            with contextlib.suppress(VenueError):
                self.report(entry.order, Report(state=UNKNOWN, reason=reason))

    def _displace_holders(self, order: Order) -> None:
        """A cancel by an id that has been given out again would hit the new order."""
        for holder in self.blotter.holders(order.venue_order_id):
            if is_displaced(holder.order, order):
                self.rechecks.drop(holder)
                if holder.order.state.live:
                    reason = f"the venue has given its id to {order.client_order_id}, and has not said how it ended"
                    self.report(holder.order, Report(evidence=DAY_END, state=CLOSED, reason=reason))

    async def _resume_rechecks(self) -> None:
        for stored in await pipelined(self.journal.history.get, self.rechecks.loading):
            if stored:
                self.rechecks.resume(self.admit(stored), listed=True)
        self.rechecks.loading = []
        self.arrivals += 1

    async def load(self) -> None:
        self._loaded = await self.warden.load()
        await self.tally.load()
        await self.rechecks.load()
        await self.gate.load([stored.order.ts_created for stored in self._loaded if not stored.order.external])

    async def maintain(self) -> None:
        """Owns the desk's tasks for the term."""
        max_age = self._context.config.retention.max_age("orders") or 0
        pruned = 0.0
        async with self.tasks.running():
            while self._loaded:
                self.rechecks.resume(self.admit(self._loaded.pop()), listed=False)
            self.tasks.start(self.warden.run(self._upkeep, self.admit))
            self.tasks.start(insist(self._resume_rechecks))
            self.tasks.start(self.tally.recount())
            if self.risk.limits_positions:
                self.tasks.start(self.positions.watch())
            for begin in self.when_ready:
                begin()
            self.ready.set()
            while True:
                try:
                    await self.checkpoint()
                    due = not pruned or time.monotonic() - pruned > min(PRUNE_SECONDS, max_age / 4)
                    if self.tally.saved and (due or self.blotter.behind):
                        await self._prune(max_age)
                        pruned = time.monotonic()
                except StoreError as error:
                    log.debug("journal upkeep is put off: %s", error)
                with contextlib.suppress(TimeoutError):
                    async with asyncio.timeout(min(CHECKPOINT_SECONDS, max_age / 4)):
                        await self.journal.checkpoint_due.wait()
                self.journal.checkpoint_due.clear()

    async def checkpoint(self) -> None:
        async with self._upkeep:
            self._alert_unknown()
            self.doubts.expire()
            counts = Counter(map(attrgetter("order.state"), self.blotter.live.values()))
            for state in filter(lambda state: state.live, OrderState):
                metrics.LIVE_ORDERS.labels(self._context.source, state).set(counts[state])
            await self._context.lease.held()
            for stored in await self.journal.catch_up():
                self.admit(stored)
            # First, because no later leader replays what the checkpoint covers.
            await self.rechecks.save()
            await self.journal.checkpoint()
            self.blotter.trim()
            await self.tally.save()
            await self.blotter.compact()

    async def _prune(self, max_age: float) -> None:
        async with self._upkeep:
            for name in await self.journal.prune(max_age, crowded=self.blotter.behind):
                if (entry := self.blotter.live.get(name)) and not entry.unstored:
                    self.blotter.restate(entry)

    def _alert_unknown(self) -> None:
        unknown = self.blotter.unknown
        if not unknown:
            self._context.status.clear("unknown_orders")
            return
        message = f"{len(unknown)} unknown, and may be live at the venue: {some(unknown)}"
        self._context.status.alert("unknown_orders", message)
