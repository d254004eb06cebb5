"""What a report means for an order that has been replaced, or is being replaced. Pure."""

from dataclasses import dataclass, replace

from venuebus.adapters import Report
from venuebus.adapters.fix import Tag
from venuebus.models import Order
from venuebus_fix import chain
from venuebus_fix.normalize import orders as normalize
from venuebus_fix.normalize.orders import NEW, PENDING_REPLACE, REPLACED, RESTATED, Fields, OrderMessage
from venuebus_fix.normalize.values import number

_PENDING = frozenset(normalize.PENDING_REASONS)
_TRADES = ("1", "2", "F")
_OF_A_FILL = ("filled_quantity", "average_price", "fill_price", "fill_id", "fill_fee", "fee_currency", "ts_event")


@dataclass(slots=True)
class Step:
    report: Report
    """As far as it still holds, with the `refs` that move the chain on."""
    confirms: bool = False
    """Whether it shows that our pending replacement was carried out."""
    superseded: bool = False
    """Whether it is about an id of the broker's that a replacement has ended."""


def along_the_chain(order: Order, said: OrderMessage, report: Report, *, amending: bool) -> Step:
    fields, kind, named, original = said.fields, said.kind, said.named, said.original
    status, repeat = said.status, said.repeat
    current, pending, unanswered = chain.current(order), chain.pending(order), chain.maybe_current(order)
    other_id = order.venue_order_id is not None and report.venue_order_id not in (None, order.venue_order_id)
    same_id = replace(report, venue_order_id=None) if other_id else report
    # At some brokers Pending Cancel stands for a pending replacement too.
    waits = _PENDING.intersection((kind, fields.get(Tag.ORD_STATUS)))
    if kind != REPLACED and (PENDING_REPLACE in waits or (waits and named in unanswered)):
        return Step(_without_terms(same_id))
    if kind in _TRADES and not status and named in unanswered and _has_its_terms(order, fields):
        # Some brokers put the latest ClOrdID on a fill, though they may yet refuse that replacement.
        return Step(same_id)
    is_replace = kind == REPLACED and not status
    if pending and (named == pending or (is_replace and original == pending)):
        return Step(replace(report, refs=chain.moved_to(order, pending)), confirms=True)
    if named and named != current and (named in unanswered or (is_replace and original == current)):
        return Step(replace(report, refs=chain.moved_to(order, named)))
    if is_replace and amending and named in (None, current) and not repeat and _is_new(order, fields):
        # This broker keeps an order under its first ClOrdID.
        return Step(replace(report, refs={chain.NEXT: None}), confirms=True)
    if not (status or kind in (NEW, REPLACED, RESTATED)) or repeat:
        report = same_id
    if named != current and named in chain.earlier(order):
        if other_id:
            return Step(Report(**{name: getattr(report, name) for name in _OF_A_FILL}), superseded=True)
        if not (status or kind == RESTATED) or repeat:
            return Step(_without_terms(report))
    return Step(report)


def _without_terms(report: Report) -> Report:
    return replace(report, price=None, quantity=None)


def _has_its_terms(order: Order, fields: Fields) -> bool:
    return number(fields, Tag.ORDER_QTY) == order.quantity and number(fields, Tag.PRICE) == order.price


def _is_new(order: Order, fields: Fields) -> bool:
    """Whether a confirmation is not just that of the replacement before."""
    return not _has_its_terms(order, fields) and fields.get(Tag.ORIG_CL_ORD_ID) not in chain.earlier(order)
