"""The bodies of the application messages that go to the venue, and what it cannot be asked. Pure."""

from decimal import Decimal
from enum import Enum

from venuebus.adapters.fix import Fields, Tag, format_timestamp
from venuebus.errors import RequestError
from venuebus.models import ErrorCode, OrderType, PlaceOrder, Side, TimeInForce
from venuebus.models.scalars import plain
from venuebus_gsx.config import GsxSettings, plain_ascii

MAX_LIST_IDS = 20
LATEST_ORDERS = "*"
SIDES = {Side.BUY: "1", Side.SELL: "2"}
_TYPES = {OrderType.MARKET: "1", OrderType.LIMIT: "2"}
_INTERVALS = {
    "1m": 1,
    "5m": 5,
    "15m": 15,
    "30m": 30,
    "1h": 60,
    "2h": 120,
    "4h": 240,
    "6h": 360,
    "12h": 720,
    "1d": 1440,
    "1w": 10080,
}
_UNIT_MINUTES = {"m": 1, "h": 60, "d": 1440, "w": 10080}


class Query(Enum):
    """The venue tells the five apart by the set of MDEntryTypes, of which each character here is one."""

    BOOK = "01"
    TRADES = "2"
    CANDLES = "4578B"
    QUOTE = "016"
    LAST_TRADE_TIME = "012"


def check_order(request: PlaceOrder, settings: GsxSettings) -> None:
    """Refuse what the venue lacks, and what it would quietly turn into another order."""
    _check_symbol(request.symbol)
    if request.type not in _TYPES:
        raise RequestError(ErrorCode.UNSUPPORTED, f"type: GSX has limit and market orders, not {request.type}")
    market, price, cash = request.type is OrderType.MARKET, request.price, request.cash_quantity
    if request.time_in_force is not None and (market or request.time_in_force is not TimeInForce.GTC):
        raise RequestError(ErrorCode.UNSUPPORTED, "time_in_force: on GSX a limit order is gtc, a market order has none")
    by_cash = market and request.side is Side.BUY
    if by_cash and cash is None:
        raise RequestError(ErrorCode.INVALID_REQUEST, "quantity: GSX takes a market buy by cash_quantity only")
    if not by_cash and cash is not None:
        raise RequestError(ErrorCode.INVALID_REQUEST, "cash_quantity: GSX takes it for a market buy only")
    if price is not None and price <= 0:
        raise RequestError(ErrorCode.INVALID_REQUEST, "price: must be greater than zero")
    money, size = settings.places(request.symbol)
    for name, value, places in (
        ("price", price, money),
        ("quantity", request.quantity, size),
        ("cash_quantity", cash, money),
    ):
        if value is not None and len(plain(value).partition(".")[2].rstrip("0")) > places:
            message = f"{name}: GSX would round it to {places} decimal places; the source's precision sets this"
            raise RequestError(ErrorCode.INVALID_REQUEST, message)


def new_order(request: PlaceOrder, now: int) -> Fields:
    return (
        (Tag.CL_ORD_ID, request.client_order_id),
        (Tag.ORDER_QTY, _number(request.quantity)),
        (Tag.ORD_TYPE, _TYPES[request.type]),
        (Tag.PRICE, _number(request.price)),
        (Tag.SIDE, SIDES[request.side]),
        (Tag.SYMBOL, request.symbol),
        (Tag.TRANSACT_TIME, format_timestamp(now)),
        (Tag.CASH_ORDER_QTY, _number(request.cash_quantity)),
    )


def cancel(request_id: str, client_order_id: str, venue_order_id: str, symbol: str, side: Side, now: int) -> Fields:
    return (
        (Tag.CL_ORD_ID, request_id),
        (Tag.ORDER_ID, venue_order_id),
        (Tag.ORIG_CL_ORD_ID, client_order_id),
        (Tag.SIDE, SIDES[side]),
        (Tag.SYMBOL, symbol),
        (Tag.TRANSACT_TIME, format_timestamp(now)),
    )


def market_query(request_id: str, query: Query, symbol: str, depth: int, interval: str | None = None) -> Fields:
    _check_symbol(symbol)
    return (
        (Tag.MD_REQ_ID, request_id),
        (Tag.SUBSCRIPTION_REQUEST_TYPE, "0"),
        (Tag.MARKET_DEPTH, str(depth)),
        (Tag.NO_RELATED_SYM, "1"),
        (Tag.SYMBOL, symbol),
        (Tag.NO_MD_ENTRY_TYPES, str(len(query.value))),
        *((Tag.MD_ENTRY_TYPE, kind) for kind in query.value),
        *([(Tag.APPL_QUEUE_MAX, str(minutes(interval)))] if interval else []),
    )


def minutes(interval: str) -> int:
    length = int(interval[:-1]) * _UNIT_MINUTES[interval[-1]]
    if length not in _INTERVALS.values():
        raise RequestError(ErrorCode.INVALID_REQUEST, f"interval: GSX has {', '.join(_INTERVALS)}")
    return length


def _check_symbol(symbol: str) -> None:
    try:
        plain_ascii(symbol)
    except ValueError as error:
        raise RequestError(ErrorCode.INVALID_REQUEST, f"symbol: {error}") from None


def _number(value: Decimal | None) -> str:
    """The venue requires every amount, with 0 for those that do not apply."""
    text = "0" if value is None else plain(value)
    return text.rstrip("0").rstrip(".") if "." in text else text
