"""The desk as an adapter sees it: the orders that are known, and where the venue's word on them goes."""

import time
from collections.abc import Callable, Coroutine
from dataclasses import replace
from datetime import date
from typing import TYPE_CHECKING, Any

from venuebus.contract.config import TradingSettings
from venuebus.contract.models import ErrorCode, Fill, Order, OrderState, OrderType, Side
from venuebus.runtime.adapter import Context
from venuebus.runtime.allowance import Promises
from venuebus.runtime.orders import account, twins
from venuebus.runtime.orders.bookkeeper import Bookkeeper
from venuebus.runtime.orders.days import LAPSED
from venuebus.runtime.orders.evidence import Correction, Report
from venuebus.runtime.orders.keys import VENUE_ID
from venuebus.runtime.orders.matching import external_id as external_id


class Desk:
    def __init__(self, context: Context, settings: TradingSettings, books: Bookkeeper | None = None) -> None:
        self._context = context
        self._books = books or Bookkeeper(context, settings)
        self._books.when_ready.insert(0, lambda: twins.mend(self._books))
        self.promises = Promises(self.is_placing)
        """For a venue's rate limit: `make` one in `prepare`, and call `kept` when the order is sent."""
        self.when_unanswered = self._books.when_unanswered
        """Each is told of an order that `send_order` has sent and the venue has not answered in time."""

    async def bind_account(self, identity: str, label: str) -> None:
        """Call before the first report. Raises LoginRefusedError if the journal holds another account's orders.

        Only a digest of `identity` is stored. The `label` is for people, as in "the paper account".
        """
        await account.bind(self._context, self._books.journal.history, identity, label)

    def open(self) -> None:
        """Take new orders. Call it once the live orders have been reconciled with the venue on this connection."""
        self._books.gate.set_connected(True)

    def pause(self) -> None:
        """Take no new orders until `open`, while those already sent still await their answers."""
        self._books.gate.set_connected(False)

    def close(self, reason: str = "the connection was lost before the venue answered") -> None:
        """Take no new orders until `open`. Those that await their first answer become `unknown`."""
        self.pause()
        for name in list(self._books.placing):
            entry = self._books.blotter.get(name)
            if entry and entry.order.state is OrderState.PENDING:
                self.report(entry.order, Report(state=OrderState.UNKNOWN, reason=reason))

    def hinder(self, code: str, reason: str | None, error_code: ErrorCode = ErrorCode.UNAVAILABLE) -> None:
        """Say why orders would not work now, or their news not arrive. None, or the end of the connection, lifts it.

        Meanwhile the source is `degraded`, has the alert `code`, and takes only cancels.
        """
        self._books.gate.hinder(code, reason, error_code)

    def new_day(self, day: date, began: int | None = None) -> None:
        """Say which trading day it is. Day orders of earlier days end. `began` is when they did, in UTC nanoseconds."""
        self._books.new_day(day, began)

    def lapse(self, order: Order) -> Order:
        """End one order as `new_day` would, where the venue's own calendar decides."""
        order = self.get(order.client_order_id) or order
        return self.report(order, LAPSED) if order.state.live else order

    @staticmethod
    def now() -> float:
        """The moment for a report's `as_of`. Take it before you write the request."""
        return time.monotonic()

    def live(self) -> list[Order]:
        """Every order that may still trade."""
        return [entry.order for entry in self._books.blotter.live.values()]

    def symbols(self) -> list[str]:
        """Those of the live orders, and then of the recently finished ones."""
        orders = (entry.order for entry in reversed(self._books.blotter.entries()))
        return list(dict.fromkeys(order.symbol for order in orders if order.symbol))

    def to_check(self, limit: int = 100) -> list[Order]:
        """Finished orders that are due another look. Ask the venue about them as you do about the live ones."""
        return [entry.order for entry in self._books.rechecks.due(limit)]

    def get(self, client_order_id: str) -> Order | None:
        """A live or recently finished order."""
        entry = self._books.blotter.get(client_order_id)
        return entry.order if entry else None

    def match(self, value: str, ref: str = VENUE_ID, *, about: Report | None = None) -> Order | None:
        """The live or recently finished order with this venue order id, or with this value under `refs[ref]`.

        Never one whose symbol, side, day or time of placing contradicts `about`.
        """
        entry = self._books.blotter.by_key(str(value), ref, about)
        return entry.order if entry else None

    async def find(self, value: str, ref: str = VENUE_ID, *, about: Report | None = None) -> Order | None:
        """Like `match`, but asks the journal too. Do this before calling an order external. Can raise StoreError."""
        return await self._books.find(str(value), ref, about)

    async def fetch(self, client_order_id: str) -> Order | None:
        """Like `get`, but asks the journal too."""
        entry = await self._books.entry(client_order_id)
        return entry.order if entry else None

    def report(self, order: Order, report: Report) -> Order:
        """Apply the venue's word to an order from this desk, and return the result. Never waits."""
        if report.venue_order_id not in (None, order.venue_order_id) and not order.external:
            return twins.report_named(self._books, order, report)
        return self._books.report(order, report)

    def report_external(
        self,
        venue_key: str,
        report: Report,
        *,
        symbol: str | None = None,
        side: Side | None = None,
        type: OrderType | None = None,
    ) -> Order:
        """Publish an order that is not provably ours. If `venue_key` has meant another, this one's id gets a suffix."""
        if symbol or side:
            report = replace(report, symbol=symbol or report.symbol, side=side or report.side)
        return twins.report_external(self._books, venue_key, report, type)

    def believes(self, order: Order, absence: Report) -> bool:
        """Whether reporting this absence would change the order. It counts as a look, though nothing is published."""
        entry = self._books.blotter.get(order.client_order_id)
        return entry is not None and self._books.scales.weigh(entry, absence, self.now()) is not None

    async def fills(self, order: Order) -> list[Fill]:
        """The order's fills, busts and corrections so far, from the journal. Can raise StoreError."""
        return await self._books.fills(order)

    async def correct(self, order: Order, correction: Correction) -> Order:
        """Apply a bust or a correction. A repeated one changes nothing."""
        return await self._books.correct(order, correction)

    def join(self, twin: Order, order: Order) -> Order:
        """The venue has shown an external order to be this one of ours, which takes over its id, state and fills."""
        return twins.join(self._books, self.get(twin.client_order_id) or twin, self.get(order.client_order_id) or order)

    async def wait_for(self, order: Order, condition: Callable[[Order], bool], timeout: float | None = None) -> Order:
        """The order once the condition holds, or as it stands when the time is up."""
        entry = self._books.blotter.get(order.client_order_id)
        if entry is None:
            return order
        await entry.until(lambda: condition(entry.order), timeout)
        return entry.order

    async def stored(self) -> None:
        """Wait until the journal has every report so far. Do this before saving a point from which to resume."""
        await self._books.blotter.stored()

    def require_open(self) -> None:
        """Raise RequestError if trading is halted or paused. For a send that has waited since the desk let it pass."""
        self._books.gate.require_open()

    def is_placing(self, client_order_id: str) -> bool:
        """Whether this process is between `prepare` and the first answer for the order."""
        return client_order_id in self._books.placing

    def start_task(self, work: Coroutine[Any, Any, None]) -> None:
        """Run work that outlives its request, and ends with the term."""
        self._books.tasks.start(work)

    if not TYPE_CHECKING:

        def __getattr__(self, name):
            # Adapters written against the first release could reach the bookkeeping here.
            return getattr(self._books, name)
