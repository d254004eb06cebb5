"""What ExecutionReport, OrderCancelReject and Reject say of an order."""

from collections.abc import Mapping
from decimal import Decimal

from venuebus.adapters import Correction, Evidence, Report
from venuebus.adapters.fix import MalformedError, Message, Tag, parse_number, parse_timestamp
from venuebus.models import FillKind, OrderState, Side
from venuebus.models.scalars import EXACT
from venuebus_gsx import refusals

MAX_ID_LENGTH = 64

SIDES = {"1": Side.BUY, "2": Side.SELL}
STATES = {
    "0": OrderState.OPEN,
    "1": OrderState.OPEN,
    "A": OrderState.OPEN,  # PendingNew is what this venue calls a resting order.
    "2": OrderState.FILLED,
    "3": OrderState.CLOSED,
    "4": OrderState.CANCELLED,
    "C": OrderState.CANCELLED,
    "8": OrderState.REJECTED,
    "9": OrderState.SUSPENDED,
}
_AFTER_CANCEL_REJECT = {refusals.ALREADY_FILLED: OrderState.FILLED, refusals.NOT_OPEN: OrderState.CLOSED}
_EXEC_TYPES = {"H": FillKind.BUST, "G": FillKind.CORRECTION}
_TRANSACTION_TYPES = {"1": FillKind.BUST, "2": FillKind.CORRECTION}
"""FIX 4.2's way to say the same. The related Coinsuper API still sends that tag."""
_ZERO = Decimal(0)


def is_order_id(text: str) -> bool:
    """Whether the text can name one order in a ListStatusRequest."""
    return 0 < len(text) <= MAX_ID_LENGTH and text.isprintable() and text not in ("*", "null") and "," not in text


def same_symbol(ours: str, theirs: str) -> bool:
    """Whatever the case and the separator. The specification's samples also have `BTC` for a pair."""
    return ours == theirs or _letters(theirs) in (_letters(ours), _letters(ours.partition("/")[0]))


def _letters(symbol: str) -> str:
    return "".join(filter(str.isalnum, symbol.upper()))


def execution(message: Message, filled_before: Decimal | None = None) -> Report:
    fields = message.fields
    order_id, text = fields.get(Tag.ORDER_ID, ""), fields.get(Tag.TEXT, "")
    state = STATES.get(fields.get(Tag.ORD_STATUS, ""))
    ts_event = parse_timestamp(fields.get(Tag.TRANSACT_TIME, ""))
    # A refused order carries the same OrdStatus as an accepted one; only the missing id gives it away.
    if order_id == "null" or state is OrderState.REJECTED:
        return _rejected(text, ts_event)
    if not is_order_id(order_id):
        raise MalformedError("an ExecutionReport has no usable OrderID")
    # The venue says `cancelled` as soon as it has taken a cancel, with an ExecType that says it is only pending.
    evidence = Evidence.RECEIPT if state is OrderState.CANCELLED else Evidence.PUSH
    # The answers to an order and to a cancel always have a CumQty of 0, which therefore says nothing.
    filled = amount(fields, Tag.CUM_QTY) or None
    if filled is None:
        reason = text if state is not OrderState.OPEN and text != "success" else None
        return Report(evidence=evidence, state=state, venue_order_id=order_id, reason=reason, ts_event=ts_event)
    last = detail(fields, Tag.LAST_QTY)
    one_trade = last == EXACT.subtract(filled, filled_before or _ZERO)
    return Report(
        evidence=evidence,
        state=state,
        venue_order_id=order_id,
        filled_quantity=filled,
        average_price=detail(fields, Tag.AVG_PX),
        fill_price=detail(fields, Tag.LAST_PX) if one_trade else None,
        fill_id=_fill_id(fields, Tag.EXEC_ID) if last else None,
        ts_event=ts_event,
    )


def correction(message: Message) -> Correction | None:
    """If the ExecutionReport takes a fill back or restates it. Here a CumQty of 0 means what it says."""
    fields = message.fields
    kind = _EXEC_TYPES.get(fields.get(Tag.EXEC_TYPE, "")) or _TRANSACTION_TYPES.get(fields.get(Tag.EXEC_TRANS_TYPE, ""))
    if kind is None:
        return None
    state, last = STATES.get(fields.get(Tag.ORD_STATUS, "")), _figure(fields, Tag.LAST_QTY)
    return Correction(
        kind=kind,
        fill_id=_fill_id(fields, Tag.EXEC_ID),
        undoes=_fill_id(fields, Tag.EXEC_REF_ID),
        quantity=(last or None) if kind is FillKind.BUST else last,
        price=detail(fields, Tag.LAST_PX),
        filled_quantity=_figure(fields, Tag.CUM_QTY),
        average_price=detail(fields, Tag.AVG_PX),
        state=None if state is OrderState.REJECTED else state,
        ts_event=parse_timestamp(fields.get(Tag.TRANSACT_TIME, "")),
    )


def _fill_id(fields: Mapping[str, str], tag: str) -> str | None:
    """The venue also puts the order's id in ExecID, where it names no one event."""
    given = fields.get(tag, "")
    return given if given != fields.get(Tag.ORDER_ID) and is_order_id(given) else None


def cancel_reject(message: Message) -> Report | None:
    """Its OrdStatus is a constant. Only the text can say what became of the order."""
    text = message.fields.get(Tag.TEXT, "")
    if (state := _AFTER_CANCEL_REJECT.get(refusals.canonical(text))) is None:
        return None
    # That it has no such order is no firmer than a list's word.
    evidence = Evidence.RECEIPT if state is OrderState.CLOSED else Evidence.REPLY
    return Report(evidence=evidence, state=state, reason=text, venue_code=cancel_reject_reason(message))


def cancel_reject_reason(message: Message) -> str | None:
    """The specification's table has it in tag 14, and its sample in the standard tag."""
    return message.fields.get(Tag.CXL_REJ_REASON) or message.fields.get(Tag.CUM_QTY) or None


def order_reject(message: Message) -> Report:
    """For a Reject that refers to a NewOrderSingle."""
    text = message.fields.get(Tag.TEXT, "")
    if refusals.is_certain(text):
        return _rejected(text, None)
    reason = f"the venue's Reject does not say whether the order was placed: {text or 'it has no text'}"
    return Report(state=OrderState.UNKNOWN, reason=reason)


def _rejected(text: str, ts_event: int | None) -> Report:
    reason = text or "the venue refused the order and gave no reason"
    return Report(state=OrderState.REJECTED, reason=reason, error_code=refusals.error_code(text), ts_event=ts_event)


def amount(fields: Mapping[str, str], tag: str) -> Decimal | None:
    if not (text := fields.get(tag)):
        return None
    if (value := parse_number(text)) < _ZERO:
        raise MalformedError(f"tag {tag} is negative")
    return value


def detail(fields: Mapping[str, str], tag: str) -> Decimal | None:
    """A value that is not worth losing a fill over. The venue writes 0 for none."""
    return _figure(fields, tag) or None


def _figure(fields: Mapping[str, str], tag: str) -> Decimal | None:
    try:
        value = parse_number(text) if (text := fields.get(tag)) else None
    except MalformedError:
        return None
    return None if value is None or value < _ZERO else value
