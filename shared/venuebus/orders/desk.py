"""The desk as an adapter sees it: the orders that are known, and where the venue's word on them goes."""

import asyncio
import contextlib
import hashlib
import itertools
import logging
import re
import time
from collections import Counter
from collections.abc import Callable

from venuebus.bus import layout
from venuebus.config import TradingSettings
from venuebus.errors import StoreError
from venuebus.models import ErrorCode, Order, OrderState, OrderType, Side
from venuebus.models.orders import EXTERNAL_PREFIX
from venuebus.orders.blotter import Blotter, Entry
from venuebus.orders.gate import Gate
from venuebus.orders.history import StoredOrder
from venuebus.orders.journal import VENUE_ID, Journal
from venuebus.orders.transitions import Report, apply
from venuebus.runtime.adapter import Context
from venuebus.runtime.workers import Workers
from venuebus.telemetry import metrics

log = logging.getLogger(__name__)

CHECKPOINT_SECONDS = 2.0
PRUNE_SECONDS = 600.0
_PLAIN_ID = re.compile(r"[A-Za-z0-9_-]{1,48}")


def external_id(venue_key: str) -> str:
    """The id under which an order placed elsewhere is published."""
    if _PLAIN_ID.fullmatch(venue_key):
        return EXTERNAL_PREFIX + venue_key
    return EXTERNAL_PREFIX + hashlib.sha256(venue_key.encode(errors="replace")).hexdigest()[:50]


class Desk:
    def __init__(self, context: Context, settings: TradingSettings) -> None:
        self._context = context
        self.tasks = Workers()
        self._upkeep = asyncio.Lock()
        self.journal = Journal(context)
        self.blotter = Blotter(context, self.journal, self.tasks)
        self.gate = Gate(context, settings.limits, self.tasks)
        self.placing: dict[str, asyncio.Event] = {}
        """The ids that this process is placing right now."""
        self._loaded: list[StoredOrder] = []

    def open(self) -> None:
        """Take new orders. Call it once the live orders have been reconciled with the venue on this connection."""
        self.gate.set_connected(True)

    def close(self, reason: str = "the connection was lost before the venue answered") -> None:
        """Take no new orders until `open`. Those that await their first answer become `unknown`."""
        self.gate.set_connected(False)
        for name in list(self.placing):
            entry = self.blotter.get(name)
            if entry and entry.order.state is OrderState.PENDING:
                self.report(entry.order, Report(state=OrderState.UNKNOWN, reason=reason))

    def live(self) -> list[Order]:
        """Every order that may still trade."""
        return [entry.order for entry in self.blotter.live.values()]

    def get(self, client_order_id: str) -> Order | None:
        """A live or recently finished order."""
        entry = self.blotter.get(client_order_id)
        return entry.order if entry else None

    def match(self, value: str, ref: str = VENUE_ID) -> Order | None:
        """The live or recently finished order with this venue order id, or with this value under `refs[ref]`."""
        entry = self.blotter.by_key(f"{ref}={value}")
        return entry.order if entry else None

    async def find(self, value: str, ref: str = VENUE_ID) -> Order | None:
        """Like `match`, but asks the journal too. Do this before calling an order external. Can raise StoreError."""
        if (order := self.match(value, ref)) is None and (stored := await self.journal.look_up(f"{ref}={value}")):
            return self.admit(stored).order
        return order

    async def fetch(self, client_order_id: str) -> Order | None:
        """Like `get`, but asks the journal too."""
        entry = await self.entry(client_order_id)
        return entry.order if entry else None

    def report(self, order: Order, report: Report) -> Order:
        """Apply the venue's word to an order from this desk, and return the result. Never waits."""
        # One that was trimmed from memory since it was looked up finds its place through the write's conflict.
        entry = self.blotter.get(order.client_order_id) or self.blotter.admit(StoredOrder(0, order))
        before = entry.order.state
        self.blotter.change(entry, report)
        if OrderState.UNKNOWN in (before, entry.order.state):
            self._alert_unknown()
        return entry.order

    def report_external(
        self,
        venue_key: str,
        report: Report,
        *,
        symbol: str | None = None,
        side: Side | None = None,
        type: OrderType | None = None,
    ) -> Order:
        """Publish an order that is not provably ours. `venue_key` must never come to mean another order."""
        name = external_id(venue_key)
        if order := self.get(name):
            return self.report(order, report)
        blank = Order(
            client_order_id=name,
            symbol=symbol,
            side=side,
            type=type,
            state=OrderState.UNKNOWN,
            external=True,
            ts_created=time.time_ns(),
        )
        return self.blotter.create(apply(blank, report) or blank, report).order

    async def wait_for(self, order: Order, condition: Callable[[Order], bool], timeout: float | None = None) -> Order:
        """The order once the condition holds, or as it stands when the time is up."""
        entry = self.blotter.get(order.client_order_id)
        if entry is None:
            return order
        await entry.until(lambda: condition(entry.order), timeout)
        return entry.order

    async def stored(self) -> None:
        """Wait until the journal has every report so far. Do this before saving a point from which to resume."""
        await self.blotter.stored()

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
        if entry.order.state is not OrderState.PENDING:
            return
        if entry.order.epoch == self._context.lease.epoch:
            # Had we seen this write succeed, the order would have left `pending` by now. So we never sent it.
            reason = "not sent: the journal did not confirm the order in time"
            self.report(entry.order, Report(state=OrderState.REJECTED, reason=reason, error_code=ErrorCode.UNAVAILABLE))
        else:
            reason = "the adapter stopped after journalling the order; it may or may not have been sent"
            self.report(entry.order, Report(state=OrderState.UNKNOWN, reason=reason))

    async def load(self) -> None:
        context = self._context
        settings = await context.store.ensure(layout.orders(context.source), context.config)
        capped = [key for key in ("max_age", "max_msgs", "max_msgs_per_subject") if settings.get(key, 0) > 0]
        if settings.get("max_bytes", 0) > 0 and settings.get("discard") == "old":
            capped.append("max_bytes with discard old")
        if capped:
            message = f"stream {settings['name']} has {', '.join(capped)}, which can drop a live order; remove it"
            context.status.alert("journal_retention", message)
        self._loaded = await self.journal.load()
        if self.journal.history.damaged:
            message = f"stream {settings['name']} has lost events, so live orders may be missing and ids forgotten"
            context.status.alert("journal_damaged", message)
        await self.gate.load([stored.order.ts_created for stored in self._loaded if not stored.order.external])

    async def maintain(self) -> None:
        """Owns the desk's tasks for the term."""
        max_age = self._context.config.retention.max_age("orders") or 0
        pruned = 0.0
        async with self.tasks.running():
            while self._loaded:
                self.admit(self._loaded.pop())
            while True:
                try:
                    await self.checkpoint()
                    if not pruned or self.blotter.behind or time.monotonic() - pruned > min(PRUNE_SECONDS, max_age / 4):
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
            counts = Counter(entry.order.state for entry in self.blotter.live.values())
            for state in filter(lambda state: state.live, OrderState):
                metrics.LIVE_ORDERS.labels(self._context.source, state).set(counts[state])
            await self._context.lease.held()
            for stored in await self.journal.catch_up():
                self.admit(stored)
            await self.journal.checkpoint()
            self.blotter.trim()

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
        some = ", ".join(itertools.islice(unknown, 10)) + (", ..." if len(unknown) > 10 else "")
        self._context.status.alert("unknown_orders", f"{len(unknown)} unknown, and may be live at the venue: {some}")
