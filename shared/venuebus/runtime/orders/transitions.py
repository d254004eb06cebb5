"""The transition tables, and how a report changes an order. Pure: `weighing.py` has judged how fresh it is."""

from collections.abc import Callable, Mapping
from decimal import Decimal
from itertools import compress
from operator import attrgetter
from typing import Any

from venuebus.contract.models import Order, OrderState
from venuebus.contract.redaction import redact
from venuebus.runtime.orders import totals
from venuebus.runtime.orders.evidence import (
    ABSENCE,
    CARRIED,
    LISTING,
    PUSH,
    RECEIPT,
    REPLY,
    SEQUENCED,
    VERDICT,
    Evidence,
)
from venuebus.runtime.orders.evidence import Report as Report
from venuebus.runtime.orders.fees import fee_changes
from venuebus.runtime.orders.states import (
    CANCELLED,
    CLOSED,
    FILLED,
    OPEN,
    PARTIALLY_FILLED,
    PENDING,
    REJECTED,
    SUSPENDED,
    UNKNOWN,
)

MAX_REASON = 500
_GIVEN_ONCE = ("symbol", "side", "time_in_force", "expire_date", "visible_quantity", "ts_placed")
_given_once = attrgetter(*_GIVEN_ONCE)

WORKING = frozenset({OPEN, PARTIALLY_FILLED, SUSPENDED})
_ENDINGS = frozenset({FILLED, CANCELLED, REJECTED, CLOSED})
_FROM_LIVE = WORKING | _ENDINGS | {UNKNOWN}
_DEFINITE = _FROM_LIVE - {UNKNOWN, CLOSED}

TRANSITIONS: Mapping[OrderState, frozenset[OrderState]] = {
    PENDING: _FROM_LIVE,
    UNKNOWN: _FROM_LIVE,
    OPEN: _FROM_LIVE,
    PARTIALLY_FILLED: _FROM_LIVE - {OPEN},
    SUSPENDED: _FROM_LIVE,
    CLOSED: _ENDINGS,
    CANCELLED: frozenset({CANCELLED, FILLED}),
    REJECTED: frozenset({REJECTED, FILLED}),
    FILLED: frozenset({FILLED}),
}
"""Where each state may go. A report of any other state is old news, though its fills and ids still count."""


OVERRULES_THE_VENUE: Mapping[Evidence, frozenset[OrderState]] = {SEQUENCED: _FROM_LIVE, VERDICT: _FROM_LIVE}
"""The states to which evidence can take an order, whatever TRANSITIONS says."""
OVERRULES_A_GUESS: Mapping[Evidence, frozenset[OrderState]] = {
    SEQUENCED: _FROM_LIVE,
    VERDICT: _FROM_LIVE,
    LISTING: _DEFINITE | {UNKNOWN},
    PUSH: _DEFINITE,
    REPLY: _DEFINITE,
    RECEIPT: _DEFINITE,
    CARRIED: _FROM_LIVE,
}
"""The same, where the order's state rests on an absence or on an operator's verdict."""

_UNTRADED = frozenset({OPEN, CANCELLED})
_PART_TRADED = frozenset({PARTIALLY_FILLED, CANCELLED})
_ALL_TRADED = frozenset({FILLED})
_guesses = attrgetter("resolved", "inferred", "resolved_quantity")
_NO_GUESSES = (None, None, None)
_extras = attrgetter(
    *("reason", "refs", "sets", "correction", "verdict", "fill_fee", "total_fee"),
    *("stop_price", "expire_date", "visible_quantity"),
)
_NO_EXTRAS = _extras(Report())

Stamp = Callable[[Order], dict[str, Any]]
"""Gives the envelope of the event that follows this one."""


def apply(order: Order, report: Report, stamp: Stamp | None = None) -> Order | None:
    """The order after the report, or None if the report changes nothing."""
    return None if _repeats(order, report) else work_out(order, report, stamp)


def _repeats(order: Order, report: Report) -> bool:
    """A quick test for most rows of a list, which say what is known. Where it holds, `work_out` would give None."""
    state, reported = order.state, report.state
    if reported is not state and not (reported is OPEN and state is PARTIALLY_FILLED):
        return False
    filled, quantity = order.filled_quantity, order.quantity
    if filled is None or quantity is None or report.filled_quantity != filled:
        return False
    return (
        state in (_UNTRADED if not filled else _PART_TRADED if filled < quantity else _ALL_TRADED)
        and _guesses(order) == _NO_GUESSES
        and _extras(report) == _NO_EXTRAS
        and report.evidence is not VERDICT
        and (report.average_price is None or report.average_price == order.average_price)
        and (report.quantity is None or report.quantity == quantity)
        and (report.price is None or report.price == order.price)
        and report.venue_order_id in (None, order.venue_order_id)
        and report.trading_day in (None, order.trading_day)
        and report.symbol in (None, order.symbol)
        and report.side in (None, order.side)
        and report.time_in_force in (None, order.time_in_force)
        and (report.ts_placed is None or order.ts_placed is not None)
    )


def work_out(order: Order, report: Report, stamp: Stamp | None = None) -> Order | None:
    """`apply` without its short cut."""
    kind = report.kind
    if order.counted_fills and report.fill_id in order.counted_fills:
        return None
    overtaken = totals.overtaken(order, report)
    changes = _details(order, report, overtaken)
    quantity = changes.get("quantity", order.quantity)
    changes |= totals.changes(order, report, quantity, overtaken)
    if report.fill_fee is not None or report.total_fee is not None:
        total_fee = None if overtaken else report.total_fee
        changes |= fee_changes(order, changes.get("fill"), report.fill_fee, total_fee, report.fee_currency)
    state = _next_state(order, report, changes.get("filled_quantity", order.filled_quantity), quantity)

    reason = redact(report.reason)[:MAX_REASON] if report.reason else None
    inferred = report.state is CLOSED and kind in (ABSENCE, RECEIPT)
    confirmed = (order.resolved or order.inferred) and not inferred and _agrees(report.state, state)
    if state is not order.state or kind is VERDICT or confirmed:
        changes |= {
            "state": state,
            "reason": reason,
            "venue_code": report.venue_code,
            "error_code": report.error_code if state is REJECTED else None,
            "resolved": kind is VERDICT or None,
            "inferred": (inferred and state is CLOSED) or None,
        }
    elif reason and reason != order.reason and report.state is state and state in WORKING:
        changes |= {"reason": reason, "venue_code": report.venue_code}
    if report.sets:
        # A fill is an event of its own, though the last event may have had an equal one.
        changes |= {
            name: value
            for name, value in report.sets.items()
            if name in changes or value != (None if name == "fill" else getattr(order, name))
        }
    if not changes:
        return None
    changes.setdefault("fill", None)
    changes.setdefault("ts_event", report.ts_event)
    if stamp:
        changes |= stamp(order)
    return order.replacing(changes)


def _agrees(reported: OrderState | None, state: OrderState) -> bool:
    return reported is state or (reported is OPEN and state is PARTIALLY_FILLED)


def _details(order: Order, report: Report, overtaken: bool) -> dict[str, Any]:
    changes: dict[str, Any] = {}
    if report.venue_order_id is not None and report.venue_order_id != order.venue_order_id:
        changes["venue_order_id"] = report.venue_order_id
    # A report that was overtaken shows it by its total. Its terms are as old as that.
    if not overtaken:
        if report.price is not None and report.price != order.price:
            changes["price"] = report.price
        if report.quantity is not None and report.quantity != order.quantity:
            changes["quantity"] = report.quantity
        # An amendment repeats the stop price, and must not undo a change that was made elsewhere.
        if report.stop_price and report.stop_price != order.stop_price:
            changes["stop_price"] = report.stop_price
    for name in compress(_GIVEN_ONCE, _given_once(report)):
        if getattr(order, name) is None:
            changes[name] = getattr(report, name)
    if report.trading_day and (order.trading_day is None or report.trading_day > order.trading_day):
        changes["trading_day"] = report.trading_day
    if report.refs:
        refs = {name: ref for name, ref in {**(order.refs or {}), **report.refs}.items() if ref is not None}
        if refs != (order.refs or {}):
            changes["refs"] = refs or None
    return changes


def _next_state(order: Order, report: Report, filled: Decimal | None, quantity: Decimal | None) -> OrderState:
    # The first release left an order `unknown`, with its total, when the venue contradicted a verdict of `filled`.
    doubted = order.resolved and report.filled_quantity is None and filled == order.filled_quantity
    if filled and quantity is not None and filled >= quantity and not (doubted and report.kind is not VERDICT):
        return FILLED
    state, reported = order.state, report.state
    guessed = order.resolved or order.inferred
    if state is FILLED:
        if _has_room_again(order, report, filled, quantity):
            state = OPEN
        elif not guessed and report.kind is not VERDICT:
            return state
    overrules = OVERRULES_A_GUESS if guessed else OVERRULES_THE_VENUE
    if reported is not None and (reported in TRANSITIONS[state] or reported in overrules.get(report.kind, ())):
        state = reported
    if not filled:
        return OPEN if state is PARTIALLY_FILLED else state
    if state is REJECTED:
        # It traded, so it was not refused. If the refusal is the news, it is over; if the fill is, who knows.
        return CLOSED if reported is REJECTED else UNKNOWN
    return PARTIALLY_FILLED if state in (OPEN, PENDING) else state


def _has_room_again(order: Order, report: Report, filled: Decimal | None, quantity: Decimal | None) -> bool:
    """A fill was taken back, or the fills came before the news that the order had been made larger."""
    if (filled or 0) < (order.filled_quantity or 0):
        return True
    grown = quantity is not None and quantity > (order.quantity or quantity)
    return grown and (report.state is None or (report.state in WORKING and report.filled_quantity is not None))
