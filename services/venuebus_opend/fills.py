"""Books a real account's fills under their own ids.

OpenD tells of a trade twice, in either order: as a fill, which has no running total, and in the order's total. The
fills that we know add up to a lower bound of that total, so reporting their sum can never count a trade twice.
"""

from dataclasses import dataclass, replace
from decimal import Decimal

from venuebus.adapters import Correction, Desk, Report
from venuebus.models import FillKind, Order
from venuebus_opend.normalize.orders import Execution, FillStatus, Row

MAX_IDS = 100_000
"""Past it, the fills of the oldest order are forgotten, and that order goes by its totals."""
MAX_FILLS = 10_000
"""Of one order."""
_SAME_ORDER = 60 * 10**9


@dataclass(slots=True)
class _Fill:
    now: Execution
    booked: Execution | None = None
    """As the order's total counts it, if we know that it does."""
    pushed: bool = False
    settled: bool = False
    """Whether the desk has heard of it as it is now."""


class Fills:
    def __init__(self, desk: Desk) -> None:
        self._desk = desk
        self._by_order: dict[str, dict[str, _Fill]] = {}
        self._gone: dict[str, Decimal] = {}
        """By order: how much of its booked fills the total no longer counts, though no bust has said which."""

    def note(self, execution: Execution, *, pushed: bool) -> bool:
        """Whether it is news. A fill that was taken back stays so, and an older version never replaces a newer."""
        fills = self._of(execution.order_ids)
        if (known := fills.get(execution.fill_id)) is None:
            if len(fills) >= MAX_FILLS:
                return False
            fills[execution.fill_id] = _Fill(execution, pushed=pushed)
            return True
        old = known.now
        same = (old.status, old.quantity, old.price) == (execution.status, execution.quantity, execution.price)
        older = (execution.ts_event or 0) < (old.ts_event or 0) and execution.status is FillStatus.CORRECTED
        if same or older or old.status is FillStatus.BUSTED or execution.status is FillStatus.GOOD:
            return False
        known.now, known.pushed, known.settled = execution, pushed, False
        return True

    def concern(self, row: Row) -> bool:
        """Whether `book` has anything to do for the row."""
        return row.void or not self._by_order.keys().isdisjoint(row.ids)

    def unsettled(self, ids: tuple[str, ...]) -> bool:
        return any(not fill.settled for name in ids for fill in self._by_order.get(name, {}).values())

    async def book(self, order: Order, ids: tuple[str, ...], row: Row | None = None) -> Order:
        """Take back what was undone, and then report the fills that the order's total lacks."""
        fills = [fill for fill in self._of(ids, create=False).values() if _belongs(fill.now, order)]
        self._allow_for_gone(order, fills)
        if row and row.void:
            for fill in fills:
                if fill.now.status is not FillStatus.BUSTED:
                    fill.now = replace(fill.now, status=FillStatus.BUSTED, ts_event=row.report.ts_event)
                    fill.settled = False
        undone = [fill for fill in fills if not fill.settled and self._is_undoing(fill, order, fills, row)]
        for fill in undone:
            order = await self._desk.correct(order, _correction(fill, order, row if fill is undone[-1] else None))
            fill.booked, fill.settled = fill.now, True
        if row and row.void and order.filled_quantity:
            mark = f"void-{ids[0]}"
            void = Correction(kind=FillKind.BUST, fill_id=mark, filled_quantity=Decimal(0), state=row.report.state)
            order = await self._desk.correct(order, replace(void, ts_event=row.report.ts_event))
        return self._add_up(order, fills, row)

    def _allow_for_gone(self, order: Order, fills: list[_Fill]) -> None:
        """A lower total can tell of a bust first, or alone. That fill must neither count again nor go twice."""
        name, booked = order.client_order_id, [(fill, _standing(fill.booked)) for fill in fills if fill.booked]
        gone = sum((quantity for _, quantity in booked), -(order.filled_quantity or Decimal(0)))
        gone = max(gone, self._gone.pop(name, Decimal(0)))
        for fill, quantity in booked:
            if 0 < (less := quantity - _standing(fill.now)) <= gone:
                gone, fill.booked, fill.settled = gone - less, fill.now, True
        if gone:
            self._gone[name] = gone
            if len(self._gone) > MAX_IDS:
                del self._gone[next(iter(self._gone))]

    def _is_undoing(self, fill: _Fill, order: Order, fills: list[_Fill], row: Row | None) -> bool:
        if fill.now.status is not FillStatus.CORRECTED or fill.booked:
            return fill.now.status is not FillStatus.GOOD
        # We first see it corrected. Either an earlier leader booked it, as it was or as it is, or nobody did.
        ours = order.filled_quantity or 0, order.average_price
        if row and ours == (row.report.filled_quantity, row.report.average_price):
            return False
        return sum(_standing(earlier.now) for earlier in fills[: fills.index(fill)]) < ours[0]

    def _add_up(self, order: Order, fills: list[_Fill], row: Row | None) -> Order:
        total, most = -self._gone.get(order.client_order_id, Decimal(0)), order.quantity
        if row and row.report.quantity:
            ended = row.report.state and not row.report.state.live
            most = row.report.filled_quantity if ended else max(row.report.quantity, most or Decimal(0))
        elif not order.state.live:
            # Its id may have been given out again, so only the order's own row can add to it.
            most = order.filled_quantity or Decimal(0)
        for fill in fills:
            if not (quantity := _standing(fill.now)):
                fill.settled = True
                continue
            total, before = total + quantity, order.filled_quantity or 0
            if most is not None and total > most:
                break
            if total > before and not fill.settled:
                now, whole = fill.now, total - quantity == before
                report = Report(filled_quantity=total, quantity=_grown(order, row), ts_event=now.ts_event)
                if whole:
                    report = replace(report, fill_id=now.fill_id, fill_price=now.price)
                order = self._desk.report(order, report)
                # The desk passes over a fill that it knows to have been taken back.
                total = min(total, order.filled_quantity or Decimal(0))
            fill.booked, fill.settled = fill.now, True
        return order

    def _of(self, ids: tuple[str, ...], *, create: bool = True) -> dict[str, _Fill]:
        """A fill may name its order by either id."""
        fills: dict[str, _Fill] = {}
        for name in ids:
            if (found := self._by_order.get(name)) and found is not fills:
                found.update(fills)
                fills = found
        if fills or create:
            self._by_order.update(dict.fromkeys(ids, fills))
            while len(self._by_order) > MAX_IDS:
                del self._by_order[next(iter(self._by_order))]
        return fills


def _standing(execution: Execution) -> Decimal:
    return Decimal(0) if execution.status is FillStatus.BUSTED else execution.quantity


def _grown(order: Order, row: Row | None) -> Decimal | None:
    """The row's quantity if it is the larger, lest a fill end an order that has been amended upwards."""
    quantity = row.report.quantity if row else None
    return quantity if quantity and quantity > (order.quantity or quantity) else None


def _belongs(execution: Execution, order: Order) -> bool:
    pairs = ((execution.symbol, order.symbol), (execution.side, order.side))
    earlier = execution.ts_traded and order.ts_placed and execution.ts_traded < order.ts_placed - _SAME_ORDER
    return not earlier and all(None in pair or pair[0] == pair[1] for pair in pairs)


def _correction(fill: _Fill, order: Order, row: Row | None) -> Correction:
    now, booked, filled = fill.now, fill.booked, order.filled_quantity or Decimal(0)
    total = row.report.filled_quantity if row else None
    total = total if total is not None and total < filled and not (booked or (row and row.void)) else None
    if now.status is FillStatus.BUSTED:
        # Without a quantity the desk takes back only what it has under this id. A fill that came and went while
        # nobody listened must not be taken off the others.
        quantity = booked.quantity if booked else now.quantity if fill.pushed else None
        state = row.report.state if row and row.void else None
        kind, name, price = FillKind.BUST, None, now.price
    else:
        total = filled - booked.quantity + now.quantity if booked else total
        # OpenD gives a correction no id of its own, and a fill can be corrected more than once.
        name = f"{now.fill_id}:{now.quantity}@{now.price}:{(now.ts_event or 0) // 10**6}"
        kind, quantity, price, state = FillKind.CORRECTION, now.quantity, now.price, None
    return Correction(
        kind=kind,
        fill_id=name,
        undoes=now.fill_id,
        quantity=quantity,
        price=price,
        filled_quantity=None if total is None else max(total, Decimal(0)),
        state=state,
        ts_event=now.ts_event,
    )
