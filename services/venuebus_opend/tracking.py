"""Takes OpenD's word on orders to the desk: whose order a row is, and whether it is news."""

import asyncio
import contextlib
import re
import time
from collections.abc import Callable
from dataclasses import replace
from itertools import islice
from typing import Any

from venuebus.adapters import Context, Desk, Evidence, Receipts, Report
from venuebus.errors import StoreError
from venuebus.models import Order, OrderState
from venuebus_opend.config import OpendSettings
from venuebus_opend.fees import Fees
from venuebus_opend.fills import Fills
from venuebus_opend.gateway import Gateway
from venuebus_opend.normalize import orders
from venuebus_opend.normalize.orders import NUMBER, Execution, FillStatus, Row

MAX_QUEUED = 10_000
"""Pushes that wait for the journal. Past it they are dropped, and the next list brings their news."""
MAX_KNOWN = 100_000
FILL_SECONDS = 0.3
"""How long a higher total waits for its fill, which has the id and the exact price."""
_CLOCKS = 120 * 10**9
"""How much earlier than our own record Futu may date an order of ours, once its clock is allowed for."""
_OUR_ID = re.compile("[A-Za-z0-9_-]{1,64}")

_Marks = tuple[object, ...]
"""What is the same in all rows of one order."""


class Tracker:
    def __init__(self, context: Context, settings: OpendSettings, desk: Desk, gateway: Gateway, fees: Fees) -> None:
        self._context = context
        self._settings = settings
        self._desk = desk
        self._gateway = gateway
        self._fees = fees
        self.fills = Fills(desk)
        self.receipts = Receipts(desk)
        self.doubt: Callable[[], None] = lambda: None
        """Asks for a look at Futu's own list."""
        self.found_ours: Callable[[], None] = lambda: None
        """Hears that a row has shown an order of ours to have been placed."""
        self.turn = asyncio.Lock()
        self._pushes: asyncio.Queue[Row | Execution] = asyncio.Queue(MAX_QUEUED)
        self._backlog = 0
        """The pushes in the queue, and the one that has left it and awaits its turn."""
        self._names: dict[_Marks, str] = {}
        """Whose rows they are, where the remark does not say."""
        self._latest: dict[str | _Marks, int] = {}
        """The newest row's millisecond: by the order's name if that is its remark, and otherwise by its marks."""
        self._held: dict[str, tuple[float, Row]] = {}

    def pushed(self, news: Row | Execution) -> None:
        """A row of an order of ours that has not traded needs no look in the journal, and so no place in the queue."""
        idle = not (self._backlog or self.turn.locked())
        if idle and isinstance(news, Row) and (order := self._untraded(news)):
            if not self._is_stale(order, news):
                self._report(order, news, news.report)
        elif self._pushes.full():
            self.doubt()
        else:
            self._backlog += 1
            self._pushes.put_nowait(news)

    async def run(self) -> None:
        while True:
            news, due = None, next((due for due, _ in self._held.values()), None)
            if due is None:
                news = await self._pushes.get()
            else:
                with contextlib.suppress(TimeoutError):
                    async with asyncio.timeout(due - time.monotonic()):
                        news = await self._pushes.get()
            async with self.turn:
                self._backlog -= news is not None
                try:
                    await self._take_push(news)
                except StoreError:
                    self.doubt()

    async def listed(self, row: Row, asked: float) -> Order:
        """Call with `turn` held. Can raise StoreError."""
        return await self._take(row, replace(row.report, evidence=Evidence.LISTING, as_of=asked))

    async def _take_push(self, news: Row | Execution | None) -> None:
        if isinstance(news, Row):
            await self._take(news, news.report, may_wait=not self._settings.paper)
        elif news and self.fills.note(news, pushed=True):
            await self._take_fill(news)
        while self._held and next(iter(self._held.values()))[0] <= time.monotonic():
            _, row = self._held.pop(next(iter(self._held)))
            await self._take(row, row.report)

    async def _take_fill(self, execution: Execution) -> None:
        """One whose order is not known yet is booked with the order's first row, which has the remark."""
        order = await self._holder(execution.order_ids, Report(symbol=execution.symbol, side=execution.side))
        if order and (held := self._held.get(order.client_order_id)):
            await self._take(held[1], held[1].report, may_wait=True)
        elif order:
            self._fees.note(order.filled_quantity, await self.fills.book(order, execution.order_ids))
        if execution.status is not FillStatus.GOOD:
            self.doubt()

    async def _take(self, row: Row, report: Report, *, may_wait: bool = False) -> Order:
        order = self._recognise(row) or await self._identify(row, report)
        if self._is_stale(order, row):
            if report.evidence is not Evidence.LISTING:
                return order
            report = replace(report, price=None, quantity=None, stop_price=None)
        if self.fills.concern(row):
            before, order = order.filled_quantity, await self.fills.book(order, row.ids, row)
            self._fees.note(before, order)
        return self._report(order, row, report, may_wait=may_wait)

    def _is_stale(self, order: Order, row: Row) -> bool:
        """Whether a newer row has been seen. If not, this is the newest from now on."""
        name, stamp = order.client_order_id, (row.report.ts_event or 0) // 10**6
        key = name if name == row.remark else _marks(row)
        if stamp < self._latest.get(key, 0):
            return stamp > 0
        self._latest[key] = stamp
        _trim(self._latest)
        return False

    def _report(self, order: Order, row: Row, report: Report, *, may_wait: bool = False) -> Order:
        name, listed, before = order.client_order_id, report.evidence is Evidence.LISTING, order.filled_quantity
        if (report.filled_quantity or 0) > (before or 0):
            if may_wait:
                self._held[name] = self._held.get(name, (time.monotonic() + FILL_SECONDS,))[0], row
                return order
            if order.counted_fills and not listed:
                # After a bust, a push may be a repeat from before it.
                self.doubt()
                return order
            report = replace(report, fill_price=orders.price_since(order, report))
        if not listed:
            self._held.pop(name, None)
        order = self.receipts.report(order, report)
        self._fees.note(before, order)
        return order

    def _untraded(self, row: Row) -> Order | None:
        """Our order, if nothing speaks of a trade and memory is enough to tell. It may still be `pending`."""
        if row.report.filled_quantity or self.fills.concern(row) or (order := self._desk.get(row.remark)) is None:
            return None
        if order.state is not OrderState.PENDING or order.venue_order_id or row.report.state is not OrderState.OPEN:
            return self._recognise(row)
        unclaimed = self.receipts.venue_order_id(order) in (None, row.ids[0]) and not self._desk.match(row.ids[0])
        if not (unclaimed and self.is_ours(order, row)):
            return None
        self.found_ours()
        return order

    def _recognise(self, row: Row) -> Order | None:
        """The order that has the row's id already, unless the row may yet show that to be a mistake."""
        name = self._names.get(_marks(row)) if self._names else None
        order = self._desk.get(name or row.remark)
        if order is None or order.venue_order_id != row.ids[0] or order.twin or order.vouched:
            return None
        return order if name or self.is_ours(order, row) else None

    async def _identify(self, row: Row, report: Report) -> Order:
        order, marks = await self._find(row, report), _marks(row)
        if (name := order.client_order_id) != row.remark:
            self._names[marks] = name
            _trim(self._names)
        elif self._names.pop(marks, None):
            # Its rows went to a twin until now.
            self._latest[name] = max(self._latest.pop(marks, 0), self._latest.get(name, 0))
        return order

    async def _find(self, row: Row, report: Report) -> Order:
        """The order that the row is of. One that the row is the first to name gets its id here."""
        about = Report(symbol=report.symbol, side=report.side, ts_placed=report.ts_placed)
        ours = await self._desk.fetch(row.remark) if _OUR_ID.fullmatch(row.remark) else None
        if ours and self.is_ours(ours, row):
            twin = self._desk.match(row.ids[0], about=about)
            if ours.venue_order_id == row.ids[0]:
                return ours
            if not (twin and twin.external):
                self.found_ours()
                naming = replace(about, venue_order_id=row.ids[0], refs=report.refs)
                # The row proves that the order exists, even if a refusal said otherwise.
                refused = ours.state is OrderState.REJECTED and not ours.venue_order_id
                exists = replace(naming, evidence=Evidence.SEQUENCED, state=report.state)
                return self._desk.report(ours, exists if refused and report.state and report.state.live else naming)
            if twin.ts_created > ours.ts_created:
                return self._desk.join(twin, ours)
        holder = await self._holder(row.ids, about)
        if holder and (holder.external or holder.vouched or row.remark in ("", holder.client_order_id)):
            return holder
        first = replace(report, fill_price=report.average_price)
        if not self._settings.paper:
            # Its fills are booked next, each under its own id.
            state = OrderState.OPEN if report.state is OrderState.FILLED else report.state
            first = replace(report, state=state, filled_quantity=None, average_price=None)
        return self._desk.report_external(row.ids[0], first, type=row.type)

    def is_ours(self, order: Order, row: Row) -> bool:
        """Remarks need not be unique, so the terms and the time must fit as well."""
        report = row.report
        if not _has_marks(order, row):
            return False
        if order.venue_order_id and not order.vouched:
            same_time = not (order.ts_placed and report.ts_placed) or abs(order.ts_placed - report.ts_placed) < _CLOCKS
            return same_time and orders.has_id(order, row.ids)
        if order.venue_order_id in row.ids:
            return True
        if order.state is OrderState.REJECTED and not (order.venue_code or order.resolved):
            # We never sent it.
            return False
        return report.quantity == order.quantity and report.price in (None, order.price) and self._is_timely(order, row)

    def has_lookalike(self, order: Order, rows: list[Row]) -> bool:
        """Whether one of the rows may be this order, amended in Futu's app before we first saw it."""
        alike = (row for row in rows if _has_marks(order, row) and self._is_timely(order, row))
        twins = (self._desk.match(row.ids[0]) for row in alike)
        return any(twin is None or twin.ts_created > order.ts_created for twin in twins)

    def _is_timely(self, order: Order, row: Row) -> bool:
        if not (placed := row.report.ts_placed):
            return True
        early, late = sorted((order.ts_created, self._gateway.at_futu(order.ts_created)))
        # OpenD may hold an order through a long break, but not one that it has refused.
        refused = order.state is OrderState.REJECTED and not order.resolved
        return placed >= early - _CLOCKS and not (refused and placed > late + _CLOCKS)

    async def _holder(self, ids: tuple[str, ...], about: Report) -> Order | None:
        desk = self._desk
        found = desk.match(ids[0], about=about) or desk.match(ids[-1], NUMBER, about=about)
        found = found or await desk.find(ids[0], about=about)
        return found if found and orders.has_id(found, ids) else None


def _has_marks(order: Order, row: Row) -> bool:
    """Whether the row agrees with an order of ours in all that no amendment changes."""
    if order.external or row.remark != order.client_order_id:
        return False
    return row.report.symbol in (None, order.symbol) and row.report.side in (None, order.side)


def _marks(row: Row) -> _Marks:
    return row.ids[0], row.remark, row.report.symbol, row.report.side, row.report.ts_placed


def _trim(recent: dict[Any, Any]) -> None:
    if len(recent) > MAX_KNOWN:
        # Many at a time, since finding a dict's first key means passing all that were deleted before it.
        for key in list(islice(recent, MAX_KNOWN // 100 + 1)):
            del recent[key]
