"""The filled quantity and the average price: how fills raise them, and how busts and corrections lower them. Pure."""

from collections.abc import Sequence
from dataclasses import replace
from decimal import Context, Decimal
from typing import Any

from venuebus.contract.models import Fill, FillKind, Order
from venuebus.contract.models.scalars import EXACT
from venuebus.runtime.orders.evidence import CARRIED, PUSH, SEQUENCED, VERDICT, Correction, Report
from venuebus.runtime.orders.states import CLOSED, FILLED, UNKNOWN

MAX_COUNTED = 1000
"""How many ids of fills, busts and corrections an order keeps, so that each counts once."""
ZERO = Decimal(0)
_AVERAGE = Context(prec=20)
_AVERAGE_STEP = Decimal("1e-20")
_NO_NEWS = (None, UNKNOWN, CLOSED)


def proven(order: Order) -> Decimal:
    """What has traded by the venue's own word."""
    filled = order.filled_quantity or ZERO
    return filled if (guess := _guessed(order)) is None else EXACT.subtract(filled, guess)


def _guessed(order: Order) -> Decimal | None:
    """What has traded only by an operator's word."""
    if order.resolved_quantity is not None or not order.resolved or order.external:
        return order.resolved_quantity
    # The first release did not note it. An order that the venue has filled takes no verdict, so this is one.
    if order.filled_quantity and order.filled_quantity == order.quantity:
        return order.fill.quantity if order.fill else order.filled_quantity
    return None


def overtaken(order: Order, report: Report) -> bool:
    return report.filled_quantity is not None and report.filled_quantity < proven(order) and not report.correction


def changes(order: Order, report: Report, quantity: Decimal | None, is_overtaken: bool) -> dict[str, Any]:
    """The fields that the report's total changes."""
    total = _total(order, report, quantity, is_overtaken)
    if total is None:
        return {}
    found = _to_total(order, report, total)
    if report.announced or report.evidence is CARRIED:
        # The twin has published this total. What an operator had added here is taken back.
        guess = _guessed(order)
        if guess or "fill" in found:
            found["fill"] = Fill(quantity=EXACT.minus(guess), kind=FillKind.CORRECTION) if guess else None
    return found


def _to_total(order: Order, report: Report, total: Decimal) -> dict[str, Any]:
    found: dict[str, Any] = {}
    before = order.filled_quantity or ZERO
    if report.kind is VERDICT and not report.correction:
        found["resolved_quantity"] = EXACT.subtract(total, proven(order)) or None
    elif order.resolved_quantity is not None:
        found["resolved_quantity"] = None
    elif order.resolved and total == before == order.quantity:
        found["resolved"] = None
    difference, correction = EXACT.subtract(total, before), report.correction
    if difference < ZERO or (correction and (difference or correction.price is not None)):
        correction = correction or Correction(kind=FillKind.CORRECTION)
        fill = Fill(
            quantity=difference,
            price=correction.price,
            fill_id=correction.fill_id,
            kind=correction.kind,
            undoes=correction.undoes,
        )
        average = report.average_price if total else None
    elif difference:
        fill = Fill(quantity=difference, price=report.fill_price, fill_id=report.fill_id)
        average = report.average_price
        if average is None and report.fill_price is not None:
            average = _average(order, EXACT.multiply(report.fill_price, difference), total) if before else fill.price
    else:
        if order.filled_quantity is None:
            found["filled_quantity"] = total
        if total and report.average_price is not None and report.average_price != order.average_price:
            found["average_price"] = report.average_price
        return found
    found["filled_quantity"], found["average_price"], found["fill"] = total, average, fill
    return found


def _total(order: Order, report: Report, quantity: Decimal | None, is_overtaken: bool) -> Decimal | None:
    if report.filled_quantity is not None:
        if not is_overtaken:
            return report.filled_quantity
    elif report.state is FILLED and quantity is not None:
        return quantity if report.correction else max(quantity, proven(order))
    # What an operator added goes with the next verdict, and when the venue shows that the order did not end so.
    if _guessed(order) is None or report.state is FILLED:
        return None
    if report.kind is VERDICT or report.evidence is CARRIED:
        return proven(order)
    return None if report.state in _NO_NEWS or report.state is order.state else proven(order)


def _average(order: Order, added_cost: Decimal, total: Decimal) -> Decimal | None:
    if order.average_price is None or not total:
        return None
    cost = EXACT.fma(order.average_price, order.filled_quantity or ZERO, added_cost)
    return EXACT.quantize(_AVERAGE.divide(cost, total), _AVERAGE_STEP).normalize(EXACT)


def corrected(order: Order, fills: Sequence[Fill], correction: Correction) -> list[Report]:
    """The reports that a bust or correction comes to, given the order's fills so far. None at all for a repeat."""
    mark, counted = _mark(correction), order.counted_fills or []
    if mark in counted or _is_nameless_repeat(order, correction, mark):
        return []
    is_bust, filled = correction.kind is FillKind.BUST, proven(order)
    old_quantity, old_price = _as_it_stands(fills, correction.undoes)
    total = correction.filled_quantity
    if is_bust:
        # A fill that came only as a listed total has no id. One that has not come at all must not be taken off.
        nameless = sum((fill.quantity for fill in fills if fill.fill_id is None), ZERO)
        booked = old_quantity is not None or (correction.quantity or ZERO) <= nameless
        old_quantity, new_quantity = (correction.quantity or old_quantity) if booked else None, ZERO
        old_price = correction.price if old_price is None else old_price
        price = old_price
    else:
        new_quantity = (old_quantity or ZERO) if correction.quantity is None else correction.quantity
        price = old_price if correction.price is None else correction.price
    average = None
    if old_quantity is None:
        stands = filled if total is None else min(total, filled) if is_bust else total
    else:
        expected = max(ZERO, EXACT.add(EXACT.subtract(filled, old_quantity), new_quantity))
        stands = expected if total is None else min(total, expected)
        if stands == expected and old_price is not None and price is not None:
            change = EXACT.fma(price, new_quantity, EXACT.minus(EXACT.multiply(old_price, old_quantity)))
            average = _average(order, change, stands)
    if stands == filled and average is None and (is_bust or price == old_price):
        average = order.average_price
    more = total is not None and total > stands
    state = correction.state
    if state is FILLED and order.quantity is not None and (total or stands) < order.quantity:
        state = CLOSED
    ids = [*counted, *(fill.fill_id for fill in fills), correction.undoes, mark]
    first = Report(
        evidence=SEQUENCED if state is not None and state.live else PUSH,
        state=None if more else state,
        filled_quantity=stands,
        average_price=average if more or correction.average_price is None else correction.average_price,
        correction=replace(correction, price=None if is_bust and stands == filled else price),
        sets={
            "counted_fills": list(dict.fromkeys(filter(None, ids)))[-MAX_COUNTED:],
            "ts_corrected": max(order.ts_corrected or 0, correction.ts_event or 0) or None,
        },
        ts_event=correction.ts_event,
    )
    if not more:
        return [first]
    # The venue's total has fills in it that we had not heard of.
    rest = Report(filled_quantity=total, average_price=correction.average_price, ts_event=correction.ts_event)
    return [first, replace(rest, evidence=first.evidence, state=state)]


def _mark(correction: Correction) -> str:
    """Equal for repeats. A fill can be busted only once, whatever id the bust has."""
    if correction.kind is FillKind.BUST and correction.undoes:
        return f"bust:{correction.undoes}"
    parts = (correction.undoes, correction.quantity, correction.price, correction.filled_quantity, correction.ts_event)
    return f"{correction.kind}:{correction.fill_id or ':'.join(str(part) for part in parts)}"


def _is_nameless_repeat(order: Order, correction: Correction, mark: str) -> bool:
    """With no id, a repeat may differ in its time. It has an earlier one's figures, and leaves the total alone."""
    if correction.fill_id or correction.undoes or correction.filled_quantity != proven(order):
        return False
    figures = mark.rpartition(":")[0]
    return any(earlier.rpartition(":")[0] == figures for earlier in order.counted_fills or ())


def _as_it_stands(fills: Sequence[Fill], fill_id: str | None) -> tuple[Decimal | None, Decimal | None]:
    """A fill's quantity and price after its corrections. The id is the fill's own, or that of one of them."""
    roots: dict[str | None, str | None] = {}
    for fill in fills:
        roots.setdefault(fill.fill_id, roots.get(fill.undoes, fill.undoes) if fill.undoes else fill.fill_id)
    if fill_id is None or fill_id not in roots:
        return None, None
    family = [fill for fill in fills if roots.get(fill.undoes or fill.fill_id) == roots[fill_id]]
    if not any(fill.kind is None for fill in family):
        return None, None
    quantity = ZERO
    for fill in family:
        quantity = EXACT.add(quantity, fill.quantity)
    return quantity, family[-1].price
