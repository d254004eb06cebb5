"""A request's terms, as the fields of a command."""

from collections.abc import Mapping
from decimal import Decimal

from venuebus.errors import NotSentError, RequestError
from venuebus.models import ErrorCode, OrderType, PlaceOrder, Side, TimeInForce
from venuebus.models.scalars import EXACT, plain

DIRECTIONS = {Side.BUY: 1, Side.SELL: 2}
_DAY, _BOOK_OR_CANCEL = 1, 4
_TYPES = {
    None: _DAY,
    TimeInForce.DAY: _DAY,
    TimeInForce.GTD: _DAY,
    TimeInForce.IOC: 2,
    TimeInForce.FOK: 3,
    TimeInForce.BOOK_OR_CANCEL: _BOOK_OR_CANCEL,
}


def isin_id(ids: Mapping[str, int], symbol: str | None) -> int:
    if symbol is not None and symbol in ids:
        return ids[symbol]
    if not ids:
        raise NotSentError("the exchange's list of instruments has not come yet")
    raise NotSentError(f"symbol: the exchange lists no {symbol} in this session", ErrorCode.INVALID_REQUEST)


def add_order(request: PlaceOrder, instrument: int) -> tuple[str, dict[str, int | str]]:
    """The command's name, and its fields."""
    if request.type is not OrderType.LIMIT or request.price is None:
        raise RequestError(ErrorCode.UNSUPPORTED, "type: the exchange takes only limit orders")
    if request.quantity is None:
        raise RequestError(ErrorCode.UNSUPPORTED, "cash_quantity: the exchange takes only a quantity of contracts")
    if request.time_in_force not in _TYPES:
        raise RequestError(ErrorCode.UNSUPPORTED, "time_in_force: must be day, gtd, ioc, fok or book_or_cancel")
    amount, kind = contracts(request.quantity), _TYPES[request.time_in_force]
    fields: dict[str, int | str] = {
        "isin_id": instrument,
        "dir": DIRECTIONS[request.side],
        "type": kind,
        "price": price_text(request.price),
    }
    if request.expire_date:
        fields["date_exp"] = request.expire_date.isoformat().replace("-", "")
    if request.visible_quantity is None:
        return "AddOrder", fields | {"amount": amount}
    if kind not in (_DAY, _BOOK_OR_CANCEL):
        raise RequestError(ErrorCode.UNSUPPORTED, "time_in_force: an iceberg must be day, gtd or book_or_cancel")
    visible = contracts(request.visible_quantity, "visible_quantity")
    return "IcebergAddOrder", fields | {"iceberg_amount": amount, "disclose_const_amount": visible}


def contracts(quantity: Decimal, name: str = "quantity") -> int:
    if quantity != int(quantity) or quantity >= 2**31:
        raise RequestError(ErrorCode.INVALID_REQUEST, f"{name}: must be a whole number of contracts under {2**31}")
    return int(quantity)


def price_text(price: Decimal) -> str:
    text = plain(EXACT.plus(price).normalize(EXACT))
    if len(text.partition(".")[2]) > 5:
        raise RequestError(ErrorCode.INVALID_REQUEST, "price: the exchange keeps 5 decimal places")
    return text
