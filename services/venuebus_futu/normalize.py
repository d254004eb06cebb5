"""The venue's messages as common models. Pure. Each function raises MalformedError for what it cannot read."""

import re
from dataclasses import dataclass
from decimal import Decimal

import msgspec

from venuebus.adapters import Evidence, Report
from venuebus.errors import RequestError, VenueError
from venuebus.models import Balance, Book, ErrorCode, Level, Order, OrderState, OrderType, Position, Quote, Side
from venuebus_futu import days, outgoing, symbols
from venuebus_futu.codec import Fields, MalformedError, Message, optional, required, rows, text

FAILED = 5
_SIDES = {number: side for side, number in outgoing.SIDES.items()}
_TYPES = {number: kind for kind, number in outgoing.TYPES.items()}
_STATUSES: dict[int, tuple[OrderState | None, str | None]] = {
    0: (None, None),
    1: (OrderState.OPEN, None),
    2: (OrderState.OPEN, None),
    3: (OrderState.FILLED, None),
    4: (OrderState.SUSPENDED, None),
    FAILED: (OrderState.REJECTED, "the order failed after it was created"),
    6: (OrderState.CANCELLED, None),
    7: (OrderState.CANCELLED, "deleted"),
    8: (OrderState.OPEN, None),
    21: (None, None),
    22: (OrderState.REJECTED, "the broker refused the order"),
    23: (OrderState.UNKNOWN, "the desktop app sent the order, and the broker did not answer in time"),
}
"""0 and 21 mean that the order, or a change to it, is on its way: they say nothing of its state."""
_IN_SESSION = (1, 2, 3, FAILED)
"""The statuses that date an order. With any other it may be waiting for a later day."""
_WARNINGS = {
    0: "the broker reports an error",
    1: "the quantity is too large",
    2: "the price is too far from the market",
    3: "warrant risk warning",
    4: "rights risk warning",
    5: "low-priced stock risk warning",
}
_ERRORS = {
    402: ErrorCode.NOT_FOUND,
    405: ErrorCode.RATE_LIMITED,
    406: ErrorCode.LIMIT_EXCEEDED,
    501: ErrorCode.UNAVAILABLE,
    502: ErrorCode.TIMEOUT,
    503: ErrorCode.UNAVAILABLE,
}
NOT_SENT, TOO_FAST = 400, 405
_PLUGIN_ERRORS = (*range(400, 409), *range(501, 506))
"""Any other positive code is the broker's."""
_NO_VERDICT = (502, 503)
_NOT_SUBSCRIBED = 407
_TIMED_OUT = re.compile("超时|超時|timed? ?out", re.IGNORECASE)
_LOCKED = re.compile("解锁|解鎖|locked|unlock", re.IGNORECASE)
_MAX_SECONDS = 2**31
_THOUSAND = Decimal(1000)


def _amount(fields: Fields, name: str, alias: str | None = None) -> Decimal | None:
    if (value := optional(fields, name, alias)) is None:
        return None
    if value < 0:
        raise MalformedError(f"{name}{f' or {alias}' if alias else ''} is negative")
    return Decimal(value)


def _money(fields: Fields, name: str, alias: str | None = None) -> Decimal | None:
    value = _amount(fields, name, alias)
    return None if value is None else value / _THOUSAND


def _signed_money(fields: Fields, name: str) -> Decimal | None:
    value = optional(fields, name)
    return None if value is None else Decimal(value) / _THOUSAND


def _traded_symbol(fields: Fields) -> str | None:
    code = text(fields, "StockCode")
    if len(code) > 32 or not code.isprintable():
        raise MalformedError("StockCode is not a stock code")
    return f"HK.{code.upper()}" if code else None


def _price(fields: Fields, name: str, alias: str | None = None) -> Decimal | None:
    """The venue writes 0 where it has no price."""
    return _money(fields, name, alias) or None


def _seconds(fields: Fields, name: str, alias: str) -> int | None:
    value = optional(fields, name, alias)
    return value if value and 0 < value < _MAX_SECONDS else None


def subject(message: Message) -> str | None:
    """The symbol that a market reply is about. An error names none."""
    if message.code and "StockCode" not in message.data:
        return None
    return symbols.join(required(message.data, "Market"), text(message.data, "StockCode"))


def book(symbol: str, data: Fields) -> Book:
    gears = rows(data, "GearArr")
    bids = sorted(_levels(gears, "Buy"), key=lambda level: -level.price)
    return Book(symbol=symbol, bids=bids, asks=sorted(_levels(gears, "Sell"), key=lambda level: level.price))


def _levels(gears: list[Fields], side: str) -> list[Level]:
    levels = []
    for gear in gears:
        if price := _price(gear, f"{side}Price"):
            orders = optional(gear, f"{side}Order") or 0
            size = _amount(gear, f"{side}Vol")
            levels.append(Level(price=price, size=size, orders=orders if 0 < orders < 2**31 else None))
    return levels


def quote(symbol: str, data: Fields, top: Book | None = None) -> Quote:
    bid = top.bids[0] if top and top.bids else None
    ask = top.asks[0] if top and top.asks else None
    return Quote(
        symbol=symbol,
        bid=bid.price if bid else None,
        bid_size=bid.size if bid else None,
        ask=ask.price if ask else None,
        ask_size=ask.size if ask else None,
        # Before there was a Cur, Close held the current price.
        last=_price(data, "Close") if optional(data, "Cur", "CurPrice") is None else _price(data, "Cur", "CurPrice"),
        open=_price(data, "Open"),
        high=_price(data, "High"),
        low=_price(data, "Low"),
        prev_close=_price(data, "LastClose"),
        volume=_amount(data, "Vol", "Volume"),
        turnover=_money(data, "Turnover"),
    )


def positions(data: Fields) -> list[Position]:
    if "HKPositionArr" not in data:
        raise MalformedError("HKPositionArr is missing")
    return [_position(row) for row in rows(data, "HKPositionArr")]


def _position(row: Fields) -> Position:
    if (symbol := _traded_symbol(row)) is None:
        raise MalformedError("StockCode is missing")
    return Position(
        symbol=symbol,
        quantity=Decimal(required(row, "Qty")),
        average_price=_signed_money(row, "CostPrice") if optional(row, "CostPriceValid") else None,
        bought=_amount(row, "Today_BuyQty"),
        sold=_amount(row, "Today_SellQty"),
    )


def balance(data: Fields) -> Balance:
    """The names are initials in pinyin: cash balance, frozen funds and net assets."""
    return Balance(
        currency="HKD",
        total=Decimal(required(data, "XJJY")) / 1000,
        held=_signed_money(data, "DJZJ"),
        buying_power=_signed_money(data, "Power"),
        equity=_signed_money(data, "ZCJZ"),
    )


def check_account(data: Fields, *, paper: bool) -> None:
    if optional(data, "EnvType") not in (None, int(paper)):
        raise MalformedError("it is of the other account, real or paper")


def out_of_touch(code: int) -> bool:
    """Whether an error says that the app cannot reach Futu's servers."""
    return code < 0 or code in (NOT_SENT, 501, *_NO_VERDICT)


def cannot_trade(message: Message) -> bool:
    """Whether a refusal is about the app's state, and would meet any other order too."""
    return out_of_touch(message.code) or says_locked(message)


def says_locked(message: Message) -> bool:
    return message.code != 0 and bool(_LOCKED.search(message.text))


def password_judged(message: Message) -> bool:
    """A bare SvrResult -1 may be a time-out or a wrong password. Trying again could lock the account, so it counts."""
    return message.code >= 0 and message.code not in _PLUGIN_ERRORS and not _TIMED_OUT.search(message.text)


def refusal(message: Message) -> RequestError:
    code = str(message.code) if message.code else None
    words = message.text or (f"Futu gave error {code}" if code else "Futu gave SvrResult -1, and no reason")
    if message.code == _NOT_SUBSCRIBED:
        words += "; this is a plugin of 2017 or later, whose quotes are not supported"
    return RequestError(_ERRORS.get(message.code, ErrorCode.VENUE_ERROR), words, venue_code=code)


def check_result(message: Message) -> None:
    """Raise RequestError if a trade request was refused, and VenueError if the reply leaves its outcome open."""
    if not message.code and message.data.get("SvrResult") == "0":
        return
    if message.code < 0 or message.code in _NO_VERDICT or (message.code and _TIMED_OUT.search(message.text)):
        raise VenueError(f"Futu lost touch with the broker (error {message.code}): {message.text}")
    if message.code:
        raise refusal(message)
    result = text(message.data, "SvrResult") or repr(message.data.get("SvrResult"))
    if result == "-1":
        raise VenueError("Futu answered with SvrResult -1 and no error code, which may be a time-out")
    if result != "0":
        raise VenueError(f"Futu answered with SvrResult {result[:20]}, which is neither success nor failure")


@dataclass(frozen=True, slots=True)
class Notice:
    """An error push."""

    order_id: str
    confirmable: bool
    reason: str
    code: str | None


def notice(data: Fields) -> Notice:
    kind = required(data, "OrderErrNotifyHK")
    reason = ": ".join(filter(None, (_WARNINGS.get(kind, f"warning {kind}"), text(data, "OrderErrDesc"))))
    code = optional(data, "OrderErrCode")
    return Notice(str(required(data, "OrderID")), kind != 0, reason, str(code) if code else None)


class Update(msgspec.Struct, frozen=True):
    """An order push, or a row of the order list. An id of 0 is no id."""

    local_id: str | None
    order_id: str | None
    symbol: str | None
    side: Side | None
    type: OrderType | None
    status: int
    submitted: int | None
    """Unix seconds."""
    report: Report

    @property
    def about(self) -> Report:
        """What tells two holders of one OrderID apart. The day does not, since an order can wait for a later one."""
        return Report(symbol=self.symbol, side=self.side, ts_placed=self.report.ts_placed)

    def fits(self, order: Order) -> bool:
        """Whether nothing here contradicts the order as it was placed. That alone never identifies it."""
        ours = (order.symbol, order.side, order.quantity, order.price)
        theirs = (self.symbol, self.side, self.report.quantity, self.report.price)
        return ours == theirs or all(a is None or b is None or a == b for a, b in zip(ours, theirs, strict=True))


def identifier(data: Fields, name: str) -> str | None:
    value = optional(data, name)
    return str(value) if value else None


def update(data: Fields, asked: float | None = None) -> Update:
    """A push, or a row of a list that was asked for at that moment."""
    status = required(data, "OrderStatusHK", "Status")
    state, reason = _STATUSES.get(status) or (OrderState.UNKNOWN, f"Futu gave the undocumented status {status}")
    order_id = identifier(data, "OrderID")
    kind = _TYPES.get(required(data, "OrderTypeHK", "OrderType"))
    filled, changed = _amount(data, "DealtQty"), _seconds(data, "UpdateTime", "UpdatedTime")
    submitted = _seconds(data, "SubmitTime", "SubmitedTime")
    symbol, side = _traded_symbol(data), _SIDES.get(required(data, "OrderSide"))
    stamp = max(submitted or 0, changed or 0) if status in _IN_SESSION else 0
    report = Report(
        evidence=Evidence.PUSH if asked is None else Evidence.LISTING,
        as_of=asked,
        state=state,
        venue_order_id=order_id,
        filled_quantity=filled if filled or state is not OrderState.FILLED else None,
        average_price=_price(data, "DealtAvgPrice") if filled else None,
        price=None if kind is OrderType.AUCTION else _price(data, "Price"),
        quantity=_amount(data, "Qty") or None,
        reason=reason,
        error_code=ErrorCode.VENUE_ERROR,
        venue_code=identifier(data, "ErrCode"),
        symbol=symbol,
        side=side,
        # Until there is an OrderID, the time is the app's own and not the broker's.
        ts_placed=submitted * 10**9 if submitted and order_id else None,
        trading_day=days.trading_day(stamp * 10**9) if stamp else None,
        ts_event=changed * 10**9 if changed else None,
    )
    return Update(identifier(data, "LocalID"), order_id, symbol, side, kind, status, submitted, report)
