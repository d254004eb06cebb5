"""Execution reports and refusals, in the spellings of FIX 4.2 and of later versions."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from decimal import Decimal

from venuebus.adapters import Correction, Report
from venuebus.adapters.fix import Message, MsgType, Tag, parse_timestamp
from venuebus.models import ErrorCode, FillKind, OrderState, OrderType, Side, TimeInForce
from venuebus.models.scalars import EXACT
from venuebus_fix.normalize.values import MAX_ID, amount, day, identifier, number, on_the_wire, ratio
from venuebus_fix.outgoing import DURATIONS, TYPES

Fields = Mapping[str, str]

NEW, REPLACED, REJECTED, PENDING_NEW, CALCULATED, RESTATED, PENDING_REPLACE = "0", "5", "8", "A", "B", "D", "E"
PENDING_REASONS = {PENDING_NEW: "pending new", "6": "pending cancel", PENDING_REPLACE: "pending replace"}
DONE_FOR_DAY = "done for the day"
DUPLICATE = "6"
"""As an OrdRejReason."""
_S = OrderState
_STATES = dict.fromkeys("01567ADE", _S.OPEN) | {
    "2": _S.FILLED,
    "4": _S.CANCELLED,
    "8": _S.REJECTED,
    "9": _S.SUSPENDED,
    "C": _S.CANCELLED,
}
_REASONS = PENDING_REASONS | {"C": "expired", "3": DONE_FOR_DAY, CALCULATED: DONE_FOR_DAY}
_WORKED = frozenset({_S.OPEN, _S.FILLED})
_UNDONE = frozenset({_S.CANCELLED, _S.REJECTED})
_EXPLAINED = frozenset({_S.CANCELLED, _S.SUSPENDED})
_NO_TRADE = frozenset({NEW, "4", REPLACED, "6", REJECTED, "C", RESTATED, PENDING_REPLACE})
_ZERO = Decimal(0)
_SIDES = dict.fromkeys("13", Side.BUY) | dict.fromkeys("2456", Side.SELL)
_TYPES = {code: kind for kind, code in TYPES.items()}
_DURATIONS = {code: lasts for lasts, code in DURATIONS.items()}
_CORRECTIONS = {"H": FillKind.BUST, "G": FillKind.CORRECTION}
_CORRECTIONS_4_2 = {"1": FillKind.BUST, "2": FillKind.CORRECTION}
_NO_SUCH_ORDER = re.compile(
    r"unknown.(cl.?ord.?id|order.?id|orders?\b(?!.(type|status|mass)))|order.{0,70}(not.found|unknown|not.exist|not.known)"
    r"|no.(such|matching|open|working|active).order|no.orders|not.find.{0,12}order|^not.found",
    re.IGNORECASE,
)
_SUBJECTS = r"(symbol|security|instrument|account|route|destination|exchange|user|session|error|state|status|side)"
_SOMETHING_ELSE = re.compile(
    rf"unknown.(order.)?{_SUBJECTS}|(?<!for.)\b{_SUBJECTS} ((?!order)[^\s:]+ )?(is |was |does )?"
    r"(not.found|unknown(?!.(order|cl))|not.exist|not.known)",
    re.IGNORECASE,
)
"""What is missing in "order cancel rejected: unknown account" is not the order."""
_FOR_NOW = re.compile(r"try.again|temporar|unavailable|busy|time[d -]*out", re.IGNORECASE)
_UNSUPPORTED = re.compile(r"unsupported|not.(support|implement|allow|permit|enabl|authori)", re.IGNORECASE)
_TOO_FAST = re.compile(r"throttl|rate.limit|too.many.(request|message|new.order)|too.frequent", re.IGNORECASE)


@dataclass(frozen=True, slots=True)
class Quirks:
    error_code_tag: str | None = None
    doubtful_codes: frozenset[str] = frozenset()
    cash_total_tag: str | None = None


@dataclass(frozen=True, slots=True)
class Refusal:
    text: str
    venue_code: str | None
    code: ErrorCode
    certain: bool
    """False if the broker itself does not know whether it acted."""


class OrderMessage:
    """An execution report or a cancel reject, with what every step asks of it read once."""

    __slots__ = ("fields", "kind", "message", "named", "original", "rejection", "repeat", "status", "venue_id")

    def __init__(self, message: Message) -> None:
        self.message = message
        self.fields = fields = message.fields
        self.kind = fields.get(Tag.EXEC_TYPE, "")
        self.named, self.original = cl_ord_id(fields), cl_ord_id(fields, Tag.ORIG_CL_ORD_ID)
        self.venue_id = venue_id(fields)
        self.status, self.repeat, self.rejection = is_status(fields), is_repeat(fields), is_rejection(fields)


def cl_ord_id(fields: Fields, tag: str = Tag.CL_ORD_ID) -> str | None:
    text = fields.get(tag)
    return text if text and len(text) <= MAX_ID and text.isprintable() else None


def side(fields: Fields) -> Side | None:
    return _SIDES.get(fields.get(Tag.SIDE, ""))


def order_type(fields: Fields) -> OrderType | None:
    return _TYPES.get(fields.get(Tag.ORD_TYPE, ""))


def state(fields: Fields) -> OrderState | None:
    return _STATES.get(fields.get(Tag.ORD_STATUS, ""))


def venue_id(fields: Fields) -> str | None:
    found = identifier(fields, Tag.ORDER_ID)
    # Some brokers fill the required tag with a zero where there is no order.
    return None if found == "0" and (is_rejection(fields) or fields.get(Tag.ORD_STATUS) == PENDING_NEW) else found


def is_repeat(fields: Fields) -> bool:
    return fields.get(Tag.POSS_DUP_FLAG) == "Y" or fields.get(Tag.POSS_RESEND) == "Y"


def is_status(fields: Fields) -> bool:
    """Whether it says how an order stands, and not that something has happened."""
    asked = Tag.MASS_STATUS_REQ_ID in fields or Tag.ORD_STATUS_REQ_ID in fields
    return asked or fields.get(Tag.EXEC_TYPE) == "I" or fields.get(Tag.EXEC_TRANS_TYPE) == "3"


def is_rejection(fields: Fields) -> bool:
    return REJECTED in (fields.get(Tag.EXEC_TYPE), fields.get(Tag.ORD_STATUS))


def denies_the_order(message: Message) -> bool:
    """Whether the broker says that it has no such order."""
    fields = message.fields
    coded = {
        MsgType.EXECUTION_REPORT: fields.get(Tag.ORD_REJ_REASON) == "5",
        MsgType.BUSINESS_REJECT: fields.get(Tag.BUSINESS_REJECT_REASON) == "1",
    }.get(message.type, fields.get(Tag.CXL_REJ_REASON) == "1")
    of_the_message = fields.get(Tag.SESSION_REJECT_REASON) not in (None, "5", "99")
    if of_the_message or fields.get(Tag.BUSINESS_REJECT_REASON) not in (None, "0", "1") or is_unsupported(message):
        return False
    text = fields.get(Tag.TEXT, "")[:500]
    return coded or bool(_NO_SUCH_ORDER.search(text) and not _SOMETHING_ELSE.search(text))


def shows_a_rejected_order(message: Message) -> bool:
    """Whether a status report says that its order was rejected, and not that the question is."""
    fields = message.fields
    text, reason = fields.get(Tag.TEXT, "")[:500], fields.get(Tag.ORD_REJ_REASON)
    if fields.get(Tag.ORD_STATUS) != REJECTED or denies_the_order(message):
        return False
    if is_row(fields):
        return True
    reasoned = reason not in (None, "0", "11", "99") or bool(text and venue_id(fields))
    return reasoned and not (is_unsupported(message) or _TOO_FAST.search(text) or _FOR_NOW.search(text))


def is_row(fields: Fields) -> bool:
    """Whether a report in a mass status is about one order, and not about the request."""
    request_id = fields.get(Tag.MASS_STATUS_REQ_ID)
    named = identifier(fields, Tag.CL_ORD_ID) not in (None, "0", request_id)
    return request_id is not None and named and fields.get(Tag.TOT_NUM_REPORTS) != "0"


def is_unsupported(message: Message) -> bool:
    """Whether the broker refuses this kind of message, and not just this one."""
    fields = message.fields
    coded = fields.get(Tag.SESSION_REJECT_REASON) == "11" or fields.get(Tag.BUSINESS_REJECT_REASON) in ("3", "6")
    return coded or bool(_UNSUPPORTED.search(fields.get(Tag.TEXT, "")[:500]))


def refusal(message: Message, quirks: Quirks) -> Refusal:
    fields = message.fields
    tags = (Tag.CXL_REJ_REASON, Tag.ORD_REJ_REASON, Tag.BUSINESS_REJECT_REASON, Tag.SESSION_REJECT_REASON)
    own = fields.get(quirks.error_code_tag or "")
    venue_code = own or next(filter(None, map(fields.get, (*tags, Tag.MD_REQ_REJ_REASON))), None)
    text, business = fields.get(Tag.TEXT, "")[:500], fields.get(Tag.BUSINESS_REJECT_REASON)
    if business == "8" or _TOO_FAST.search(text):
        code = ErrorCode.RATE_LIMITED
    elif business == "4" or fields.get(Tag.CXL_REJ_REASON) == "3":
        code = ErrorCode.UNAVAILABLE
    else:
        code = ErrorCode.UNSUPPORTED if business == "3" else ErrorCode.VENUE_ERROR
    text = text or "the broker gave no reason"
    if message.type == MsgType.REJECT and (tag := fields.get(Tag.REF_TAG_ID, "")[:12]) and tag not in text:
        text += f" (tag {tag})"
    return Refusal(text, venue_code and venue_code[:64], code, own not in quirks.doubtful_codes)


def rejection(refused: Refusal) -> Report:
    if not refused.certain:
        return Report(state=_S.UNKNOWN, reason=refused.text, venue_code=refused.venue_code)
    return Report(state=_S.REJECTED, reason=refused.text, venue_code=refused.venue_code, error_code=refused.code)


def correction(fields: Fields, quirks: Quirks) -> Correction | None:
    kind = _CORRECTIONS.get(fields.get(Tag.EXEC_TYPE, "")) or _CORRECTIONS_4_2.get(fields.get(Tag.EXEC_TRANS_TYPE, ""))
    if kind is None:
        return None
    total = amount(fields, Tag.CUM_QTY)
    return Correction(
        kind=kind,
        fill_id=identifier(fields, Tag.EXEC_ID),
        undoes=identifier(fields, Tag.EXEC_REF_ID),
        quantity=amount(fields, Tag.LAST_QTY) or None,
        price=number(fields, Tag.LAST_PX) or None,
        filled_quantity=total,
        average_price=_average(fields, total, quirks),
        state=state(fields),
        ts_event=parse_timestamp(fields.get(Tag.TRANSACT_TIME, "")),
    )


def execution(said: OrderMessage, known: Decimal | None, quirks: Quirks, *, unheard: bool = False) -> Report:
    """`known` is the order's total before this report. `unheard` says that a resent fill is not yet part of it."""
    fields, kind, before = said.fields, said.kind, known or _ZERO
    status = fields.get(Tag.ORD_STATUS, "")
    now = _STATES.get(status) if status in _STATES or status in _REASONS else _STATES.get(kind)
    # Some brokers leave the latest fill's figures on every later report.
    traded = None if said.status or kind == CALCULATED or kind in _NO_TRADE else amount(fields, Tag.LAST_QTY)
    quantity, total = amount(fields, Tag.ORDER_QTY), amount(fields, Tag.CUM_QTY)
    if total is None:
        left = amount(fields, Tag.LEAVES_QTY)
        if quantity and left is not None and left <= quantity and now in _WORKED:
            total = EXACT.subtract(quantity, left)
        elif traded and (unheard or not said.repeat):
            total = on_the_wire(EXACT.add(before, traded))
    priced = fields.get(Tag.ORD_TYPE) not in ("1", "3") and (now is None or now is _S.FILLED or now.live)
    reason = _REASONS.get(status)
    if (now in _EXPLAINED or kind == RESTATED) and (text := fields.get(Tag.TEXT)):
        reason = f"{reason}: {text}" if reason else text
    report = Report(
        state=now,
        venue_order_id=said.venue_id,
        filled_quantity=total,
        average_price=_average(fields, total, quirks),
        price=(number(fields, Tag.PRICE) or None) if priced else None,
        quantity=None if now in _UNDONE else quantity or None,
        reason=reason,
        time_in_force=_DURATIONS.get(fields.get(Tag.TIME_IN_FORCE, "")),
        ts_event=parse_timestamp(fields.get(Tag.TRANSACT_TIME, "")),
    )
    if kind == CALCULATED:
        report.total_fee, report.fee_currency = _fee(said.message, total, report.average_price)
    elif traded:
        price = number(fields, Tag.LAST_PX)
        report.state, report.fill_id = now or _S.OPEN, identifier(fields, Tag.EXEC_ID)
        report.fill_price = price if total is not None and EXACT.subtract(total, before) == traded else None
        report.fill_fee, report.fee_currency = _fee(said.message, traded, price)
    return report


def description(report: Report, fields: Fields) -> Report:
    """With the further terms of an order that was placed elsewhere."""
    expires = day(fields.get(Tag.EXPIRE_DATE) or fields.get(Tag.EXPIRE_TIME, ""))
    return replace(
        report,
        quantity=amount(fields, Tag.ORDER_QTY) or None,
        stop_price=number(fields, Tag.STOP_PX),
        expire_date=expires if report.time_in_force is TimeInForce.GTD else None,
        visible_quantity=amount(fields, Tag.MAX_FLOOR),
    )


def _average(fields: Fields, total: Decimal | None, quirks: Quirks) -> Decimal | None:
    if quirks.cash_total_tag and total and (cash := number(fields, quirks.cash_total_tag)):
        return ratio(cash, total)
    return number(fields, Tag.AVG_PX) or None


def _fee(message: Message, quantity: Decimal | None, price: Decimal | None) -> tuple[Decimal | None, str | None]:
    """The commission and the other fees together, as far as they are in one currency."""
    fields = message.fields
    if Tag.COMMISSION not in fields and Tag.MISC_FEE_AMT not in fields:
        return None, None
    cash = None if quantity is None or price is None else EXACT.multiply(quantity, price).copy_abs()
    one = Decimal(1)
    commission = {"1": quantity, "2": cash, "3": one}.get(fields.get(Tag.COMM_TYPE, "3"))
    parts = [(number(fields, Tag.COMMISSION), commission, identifier(fields, Tag.COMM_CURRENCY))]
    for entry in message.group(Tag.MISC_FEE_AMT):
        basis = {"0": one, "1": quantity, "2": cash}.get(entry.get(Tag.MISC_FEE_BASIS, "0"))
        parts.append((number(entry, Tag.MISC_FEE_AMT), basis, identifier(entry, Tag.MISC_FEE_CURR)))
    fees = [(EXACT.multiply(rate, base), name) for rate, base, name in parts if rate is not None and base is not None]
    if not fees:
        return None, None
    currency, total = next((name for fee, name in fees if name and fee), fees[0][1]), Decimal(0)
    for fee, name in fees:
        if name in (None, currency):
            total = EXACT.add(total, fee)
    return on_the_wire(total), currency
