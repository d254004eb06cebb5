"""Orders placed elsewhere, and the ones among them that turn out to be ours."""

import time
from dataclasses import replace
from decimal import Decimal
from typing import Any

from venuebus.contract.models import Fill, FillKind, Order, OrderType
from venuebus.contract.models.scalars import EXACT
from venuebus.runtime.orders import totals
from venuebus.runtime.orders.blotter import Entry
from venuebus.runtime.orders.bookkeeper import Bookkeeper
from venuebus.runtime.orders.days import LAPSED
from venuebus.runtime.orders.evidence import CARRIED, PUSH, RECEIPT, REPLY, VERDICT, Report
from venuebus.runtime.orders.matching import contradicts, external_id, external_ids
from venuebus.runtime.orders.states import CLOSED, OPEN, UNKNOWN
from venuebus.runtime.orders.transitions import WORKING

_OF_THE_MATCH = ("venue_order_id", "vouched", "twin", "ts_placed")
_FILL_NOTES = ("counted_fills", "ts_corrected", "fee", "fee_currency")
_OF_THE_FILLS = ("filled_quantity", "average_price", *_FILL_NOTES)
_OWN_TERMS = {"price": "_own_price", "quantity": "_own_quantity"}


def own_terms(order: Order) -> dict[str, str | None]:
    """Refs to store with an operator's match. If it is wrong, the venue's lists will give the order another's terms."""
    return {ref: str(value) for name, ref in _OWN_TERMS.items() if (value := getattr(order, name)) is not None}


def report_named(books: Bookkeeper, order: Order, report: Report) -> Order:
    """For a report that gives one of our orders an id which it did not have. The venue's word undoes an operator's."""
    entry = books.blotter.get(order.client_order_id)
    if entry is None:
        return books.report(order, report)
    answered = report.kind in (REPLY, RECEIPT) and report.as_of is not None
    late = answered and (report.as_of or 0) < entry.memory.vouched
    if late and entry.order.vouched and entry.order.venue_order_id != report.venue_order_id:
        _disown(books, entry)
    if entry.order.venue_order_id is None and (holders := _vouched_holders(books, report)):
        for holder in holders:
            _disown(books, holder)
        if (twin := books.blotter.by_key(report.venue_order_id or "", about=report)) and twin.order.external:
            join(books, twin.order, entry.order)
    return books.report(entry.order, report)


def report_external(
    books: Bookkeeper, venue_key: str, report: Report, type: OrderType | None, *, looked_up: bool = True
) -> Order:
    """Unless the names were `looked_up` in the journal, the plain one may be taken by an order not in memory."""
    for holder in _vouched_holders(books, report):
        if contradicts(holder.order, report):
            _disown(books, holder, looked_up=looked_up)
    doubtful = external_id(venue_key) if books.habits.reuses_ids and not looked_up else None
    for name in external_ids(venue_key, report):
        if (entry := books.blotter.get(name)) is None:
            if name == doubtful:
                continue
            break
        if contradicts(entry.order, report):
            continue
        if (ours := books.blotter.get(entry.order.twin or "")) and ours.order.twin == name:
            if contradicts(ours.order, report):
                continue
            return books.report(ours.order, report)
        if entry.order.twin:
            _set_free(books, entry.order)
        return books.report(entry.order, report)
    if entry:
        return entry.order
    blank = Order(client_order_id=name, type=type, state=UNKNOWN, external=True, ts_created=time.time_ns()).replacing(
        {"trading_day": report.trading_day or books.days.today}
    )
    order = books.create(blank, report).order
    replayed = report.kind is PUSH and order.state.live and books.days.is_over(order)
    return books.report(order, LAPSED) if replayed else order


def join(books: Bookkeeper, twin: Order, order: Order, *, by_operator: bool = False) -> Order:
    """Our order takes the place of its external twin."""
    ours, theirs = books.blotter.get(order.client_order_id), books.blotter.get(twin.client_order_id)
    if not twin.external:
        return report_named(books, order, Report(venue_order_id=twin.venue_order_id, ts_placed=twin.ts_placed))
    if ours and order.vouched:
        _disown(books, ours)
        order = ours.order
    if ours and theirs:
        ours.memory.follow(theirs.memory)
    books.report(twin, _closing(order.client_order_id, by_operator=by_operator))
    sets: dict[str, Any] = {"twin": twin.client_order_id, "vouched": by_operator or None}
    if twin.inferred:
        sets["inferred"] = True
    sets |= {field: getattr(twin, field) for field in _FILL_NOTES if getattr(twin, field)}
    carried = Report(
        evidence=CARRIED,
        state=UNKNOWN if twin.resolved else twin.state,
        venue_order_id=twin.venue_order_id,
        filled_quantity=None if twin.filled_quantity is None else totals.proven(twin),
        average_price=twin.average_price,
        reason=twin.reason,
        refs={**(twin.refs or {}), **own_terms(order)} if by_operator else twin.refs,
        ts_placed=twin.ts_placed,
        trading_day=twin.trading_day,
        sets=sets,
    )
    # The twin's state is the venue's word, even where ours had ended with its day.
    return books.report(order, replace(carried, revive=not twin.resolved))


def part(books: Bookkeeper, entry: Entry, earlier: Order | None, reason: str, *, looked_up: bool = False) -> None:
    """Undo an operator's match. What the venue has said since belongs to the twin. `earlier` is ours before it."""
    order, total, checking = entry.order, totals.proven(entry.order), entry.pinned
    twin = books.blotter.get(order.twin or "")
    carried = totals.proven(twin.order) if twin else totals.ZERO
    # What the twin published leaves as it came, without a fill.
    ours: dict[str, Any] = dict.fromkeys((*_OF_THE_MATCH, *_OF_THE_FILLS, "resolved", "resolved_quantity"))
    ours |= {"state": UNKNOWN, "fill": _correction(order.filled_quantity or totals.ZERO, carried)}
    if earlier:
        ours |= {name: getattr(earlier, name) for name in ("price", "quantity", "refs", "trading_day")}
    else:
        refs, foreign = order.refs or {}, (*_OWN_TERMS.values(), *(twin.order.refs or () if twin else ()))
        ours |= {name: Decimal(refs[ref]) for name, ref in _OWN_TERMS.items() if ref in refs}
        ours["refs"] = {name: ref for name, ref in refs.items() if name not in foreign} or None
    books.report(order, Report(evidence=VERDICT, reason=reason, sets=ours))

    state = UNKNOWN if order.resolved or order.resolved_quantity else order.state
    theirs = {name: getattr(order, name) for name in _OF_THE_FILLS}
    if order.resolved_quantity:
        theirs |= {"filled_quantity": total, "average_price": None}
    theirs |= {"state": state, "twin": None, "resolved": None, "inferred": order.inferred}
    theirs["fill"] = _correction(carried, total)
    restored = Report(
        evidence=VERDICT,
        venue_order_id=order.venue_order_id,
        ts_placed=order.ts_placed,
        trading_day=order.trading_day,
        reason=f"it is not {order.client_order_id} after all",
        sets=theirs,
    )
    if twin:
        twin.memory.follow(entry.memory)
        if not books.report(twin.order, restored).state.live and checking:
            books.rechecks.ended(twin, unsure=True)
    elif order.venue_order_id and (total or state in WORKING):
        report_external(books, order.venue_order_id, restored, None, looked_up=looked_up)


async def doubt_id(books: Bookkeeper, entry: Entry) -> None:
    """The venue says that the order's id has another symbol or side. Undo whatever rested on the id alone."""
    venue_order_id = entry.order.venue_order_id
    if entry.order.twin:
        await books.entry(entry.order.twin)
    events = await books.events(entry)
    if venue_order_id:
        await books.look_up_names(venue_order_id, Report(trading_day=entry.order.trading_day))
    order = entry.order
    if venue_order_id is None or order.venue_order_id != venue_order_id:
        return
    if order.vouched:
        _disown(books, entry, looked_up=True)
    elif not order.twin and (order.state.live or entry.memory.suspect) and (ended := _last_ending(events)):
        _end_again(books, entry, ended, venue_order_id)


def _last_ending(events: list[Order]) -> Order | None:
    """Unless a bust or an operator has undone it, which a reused id would not explain."""
    for event in reversed(events):
        if not event.state.live:
            return event
        if event.resolved or (event.fill and event.fill.kind is FillKind.BUST):
            break
    return None


def _end_again(books: Bookkeeper, entry: Entry, ended: Order, venue_order_id: str) -> None:
    """What seemed to be our order come back was a newer one under its id."""
    order = entry.order
    sets = {name: getattr(ended, name) for name in ("state", "resolved", "resolved_quantity", *_OF_THE_FILLS)}
    sets |= {"venue_order_id": None, "inferred": None}
    sets["fill"] = _correction(order.filled_quantity or totals.ZERO, ended.filled_quantity or totals.ZERO)
    reason = f"it had ended, and the venue has given its id {venue_order_id} to another order"
    books.report(order, Report(evidence=VERDICT, reason=reason, sets=sets))
    books.rechecks.drop(entry)
    books.doubts.contradicted(entry, "its id belongs to a newer order")
    newer = Report(state=OPEN, venue_order_id=venue_order_id, quantity=order.quantity)
    if sets["fill"]:
        newer = replace(newer, filled_quantity=order.filled_quantity, average_price=order.average_price)
    report_external(books, venue_order_id, newer, None)


def mend(books: Bookkeeper) -> None:
    """Joining and parting each change two orders, and the last leader may have stored only one of them."""
    for entry in books.blotter.entries():
        order = entry.order
        other = books.blotter.get(order.twin or "")
        if other is None or other.order.twin == order.client_order_id:
            continue
        if order.external:
            _set_free(books, order)
        elif order.vouched:
            part(books, entry, None, "the adapter stopped while it stored a verdict; give the verdict again")
        else:
            books.report(other.order, _closing(order.client_order_id, by_operator=False))


def _set_free(books: Bookkeeper, twin: Order) -> None:
    reason, sets = f"it is not {twin.twin} after all", {"twin": None, "resolved": None}
    books.report(twin, Report(evidence=VERDICT, state=UNKNOWN, reason=reason, sets=sets))


def _closing(name: str, *, by_operator: bool) -> Report:
    how = "an operator matched it to" if by_operator else "the venue has shown it to be"
    return Report(
        evidence=VERDICT if by_operator else CARRIED,
        state=CLOSED,
        reason=f"{how} {name}, which carries its fills from here on",
        sets={"twin": name, "inferred": None},
    )


def _disown(books: Bookkeeper, entry: Entry, *, looked_up: bool = False) -> None:
    reason = "the venue shows that the id which an operator gave it is another order's"
    part(books, entry, None, reason, looked_up=looked_up)
    books.doubts.contradicted(entry, "the id that an operator gave it belongs to another order")


def _vouched_holders(books: Bookkeeper, report: Report) -> list[Entry]:
    """The orders to which an operator gave the report's id, unless the venue may have given it out again since."""
    found = []
    for holder in books.blotter.holders(report.venue_order_id):
        order = holder.order
        if not order.vouched:
            continue
        same = bool(report.ts_placed or report.trading_day) and not contradicts(order, report)
        other_day = order.trading_day != (report.trading_day or books.days.today or order.trading_day)
        # Until the venue has borne the id out, an order with no day cannot be said to be of another.
        other_day = other_day and not (order.trading_day is None and order.resolved and order.state.live)
        if not books.habits.reuses_ids or (not other_day and (same or order.state.live or order.resolved)):
            found.append(holder)
    return found


def _correction(before: Decimal, after: Decimal) -> Fill | None:
    return Fill(quantity=EXACT.subtract(after, before), kind=FillKind.CORRECTION) if after != before else None
