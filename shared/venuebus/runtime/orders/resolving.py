"""An operator's verdict: checked against all that is known, and open to correction by a later one."""

from dataclasses import replace
from decimal import Decimal

from venuebus.contract.errors import RequestError
from venuebus.contract.models import ErrorCode, Order, OrderState, ResolveOrder
from venuebus.runtime.deadline import time_left
from venuebus.runtime.orders import totals, twins
from venuebus.runtime.orders.blotter import Entry
from venuebus.runtime.orders.bookkeeper import Bookkeeper
from venuebus.runtime.orders.evidence import Evidence, Report
from venuebus.runtime.orders.keys import VENUE_ID
from venuebus.runtime.orders.matching import external_id, is_displaced, mismatch

NIGHT = 6 * 3600 * 10**9
"""Where the trading days are not known, orders this far apart may be of different ones."""

_S = OrderState
_IN_DOUBT = (_S.UNKNOWN, _S.CLOSED)


async def resolve(books: Bookkeeper, request: ResolveOrder) -> Order:
    entry = await books.require(request.client_order_id)
    earlier = await _before_the_match(books, entry)
    if request.venue_order_id:
        await books.look_up(f"{VENUE_ID}={request.venue_order_id}", entry.order.trading_day)
    if entry.order.vouched and (given := entry.order.venue_order_id):
        await books.look_up_names(given, Report(trading_day=entry.order.trading_day, ts_placed=entry.order.ts_placed))
    # Nothing waits from here until the verdict is in place, so what is checked still holds.
    order = entry.order
    # A venue with no list may have ended the order unheard. Its refusal to cancel is then the only sign.
    unheard = order.state.live and entry.memory.refused > entry.memory.heard
    if not unheard:
        _require_doubt(order)
    parting = bool(order.vouched) and _disowns(order, request)
    ours = (earlier or order) if parting else order
    known_id = None if parting else order.venue_order_id
    if known_id and request.venue_order_id not in (None, known_id):
        raise _conflict(f"venue_order_id: the venue knows this order as {known_id}")
    twin = _twin(books, ours, request.venue_order_id) if known_id is None else None
    if request.state.live and known_id and books.habits.reuses_ids and _id_has_moved_on(books, order):
        raise _conflict(f"state: the id {known_id} may be another order's by now, so this one cannot be live")
    evidence = twin or (None if parting else order)
    _check_quantity(request, ours, totals.proven(evidence) if evidence else totals.ZERO)
    if evidence and _is_venues_word(evidence) and not (unheard and evidence is order):
        _check_state(request, evidence)

    if parting:
        twins.part(books, entry, earlier, request.reason, looked_up=True)
    if twin:
        twins.join(books, twin, entry.order, by_operator=True)
    verdict = Report(
        evidence=Evidence.VERDICT,
        state=request.state,
        reason=request.reason,
        venue_order_id=request.venue_order_id,
        filled_quantity=request.filled_quantity,
        average_price=request.average_price,
    )
    if request.venue_order_id and known_id is None:
        verdict = replace(verdict, sets={"vouched": True}, refs=twins.own_terms(entry.order))
    if not (evidence and _is_venues_word(evidence) and not evidence.state.live):
        books.report(entry.order, verdict)
    elif entry.order.resolved_quantity:
        # The venue has said how it ended. Only the quantity that an earlier verdict gave is left to correct.
        books.report(entry.order, replace(verdict, state=entry.order.state, sets={"resolved": None}))
    if not await entry.stored(time_left()):
        raise RequestError(ErrorCode.TIMEOUT, "the verdict is not in the journal yet; check the order later")
    return entry.order


async def _before_the_match(books: Bookkeeper, entry: Entry) -> Order | None:
    """The order as it was before an operator gave it its id, if one did. Brings its twin into memory."""
    if entry.order.external or not entry.order.venue_order_id:
        return None
    events, earlier = await books.events(entry), None
    named = max((number + 1 for number, event in enumerate(events) if not event.venue_order_id), default=0)
    if 0 < named < len(events) and (events[named].vouched or events[named].resolved):
        earlier = events[named - 1]
        if not events[named].vouched and not entry.order.vouched:
            await _mark_earlier_match(books, entry, events[named])
    if entry.order.twin:
        await books.entry(entry.order.twin)
    return earlier


async def _mark_earlier_match(books: Bookkeeper, entry: Entry, match: Order) -> None:
    """The first release did not note on an order that its id was an operator's."""
    twin = await books.entry(external_id(match.venue_order_id or ""))
    name = twin.order.client_order_id if twin and twin.order.resolved else None
    books.report(entry.order, Report(sets={"vouched": True, "twin": name}))


def _is_venues_word(order: Order) -> bool:
    return not order.resolved and order.state not in _IN_DOUBT


def _require_doubt(order: Order) -> None:
    if order.external and order.twin:
        raise _conflict(f"this order has been matched to {order.twin}; give the verdict on that one")
    if _is_venues_word(order) and not (order.vouched or order.resolved_quantity):
        raise _conflict(
            f"only an unknown or closed order takes a verdict, or one that has had a verdict; this one is {order.state}"
        )


def _id_has_moved_on(books: Bookkeeper, order: Order) -> bool:
    holders = books.blotter.holders(order.venue_order_id)
    return books.days.is_over(order) or any(is_displaced(order, holder.order) for holder in holders)


def _disowns(order: Order, request: ResolveOrder) -> bool:
    """Whether the verdict says that the id which an earlier one gave was wrong."""
    if request.venue_order_id:
        return request.venue_order_id != order.venue_order_id
    if request.state in (_S.UNKNOWN, _S.REJECTED):
        return True
    if order.state.live and order.state is not _S.UNKNOWN:
        return not request.state.live
    return _is_venues_word(order) and request.state is not order.state


def _twin(books: Bookkeeper, order: Order, venue_order_id: str | None) -> Order | None:
    """The external order that has this id. Raises if the id cannot be this order's."""
    problem = None
    holders = [entry.order for entry in books.blotter.holders(venue_order_id)]
    for other in sorted(holders, key=lambda other: other.ts_created, reverse=True):
        name = other.client_order_id
        if books.habits.reuses_ids and not other.state.live and _is_of_an_earlier_day(other, order):
            continue
        if not other.external:
            raise _conflict(f"venue_order_id: belongs to the order {name}")
        why = mismatch(order, other)
        if why is None and books.days.is_over(order) and not books.days.is_over(other):
            why = "it is of a later trading day"
        if why is None:
            return other
        problem = problem or f"venue_order_id: {name} cannot be this order: {why}"
    if problem:
        raise _conflict(problem)
    return None


def _is_of_an_earlier_day(other: Order, order: Order) -> bool:
    if other.trading_day and order.trading_day:
        return other.trading_day < order.trading_day
    return other.ts_created < order.ts_created - NIGHT


def _check_quantity(request: ResolveOrder, order: Order, traded: Decimal) -> None:
    filled = request.filled_quantity
    if filled is not None and not traded <= filled <= (order.quantity or filled):
        message = f"filled_quantity: must lie between what is known to have traded, {traded}, and the order's quantity"
        raise RequestError(ErrorCode.INVALID_REQUEST, message)
    if request.state is _S.REJECTED and (filled or traded):
        raise RequestError(ErrorCode.INVALID_REQUEST, "state: an order that has traded was not rejected")
    if request.state is _S.FILLED and filled is not None and filled != (order.quantity or filled):
        message = "filled_quantity: a filled order has traded in full; call it cancelled or closed"
        raise RequestError(ErrorCode.INVALID_REQUEST, message)
    if request.state in (_S.OPEN, _S.CANCELLED, _S.UNKNOWN) and filled is not None and filled == order.quantity:
        raise RequestError(ErrorCode.INVALID_REQUEST, "state: an order that has traded in full is filled")


def _check_state(request: ResolveOrder, known: Order) -> None:
    """Against an order whose state is the venue's word. To call it open is to accept whatever the venue says."""
    name, filled = f"{known.client_order_id} ({known.venue_order_id})", known.filled_quantity or 0
    if known.state.live and not request.state.live:
        raise _conflict(f"state: the venue shows {name} working; resolve the order as open, and then cancel it")
    if not (request.state.live or request.state in (known.state, _S.CLOSED)):
        raise _conflict(f"state: the venue says that {name} is {known.state}")
    if not (known.state.live or known.resolved_quantity) and request.filled_quantity not in (None, filled):
        raise _conflict(f"filled_quantity: the venue says that {name} traded {filled}")


def _conflict(message: str) -> RequestError:
    return RequestError(ErrorCode.CONFLICT, message)
