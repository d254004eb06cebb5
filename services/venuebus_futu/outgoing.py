"""Orders and instructions in the venue's terms. What does not fit exactly is refused. Pure."""

from decimal import Decimal
from enum import IntEnum
from functools import lru_cache

from venuebus.errors import RequestError
from venuebus.models import ErrorCode, OrderType, PlaceOrder, Side, TimeInForce
from venuebus.models.scalars import EXACT
from venuebus_futu import symbols
from venuebus_futu.config import FutuSettings

Params = dict[str, int | str]

# The document's "1/2" are placeholders. On a real server 1 sells.
SIDES = {Side.BUY: 0, Side.SELL: 1}
TYPES = {OrderType.LIMIT: 0, OrderType.AUCTION: 1, OrderType.AUCTION_LIMIT: 3}
MAX_PRICE = 2**31 - 1
MAX_QUANTITY = 2**63 - 1


class Action(IntEnum):
    CANCEL = 0
    DISABLE = 1
    ENABLE = 2
    DELETE = 3


def _invalid(message: str) -> RequestError:
    return RequestError(ErrorCode.INVALID_REQUEST, message)


def thousandths(price: Decimal | None) -> int:
    """An auction order has no price, and sends 0."""
    if price is None:
        return 0
    scaled = EXACT.scaleb(price, 3)
    if scaled != (whole := int(scaled)):
        raise _invalid("price: Futu takes at most 3 decimal places, and an order is never rounded")
    if not 0 < whole <= MAX_PRICE:
        raise _invalid("price: Futu takes from 0.001 to 2147483.647")
    return whole


def shares(quantity: Decimal | None) -> int:
    if quantity is None:
        raise _invalid("cash_quantity: Futu takes only a quantity of shares")
    if quantity != (whole := int(quantity)) or not 0 < whole <= MAX_QUANTITY:
        raise _invalid(f"quantity: Futu takes whole shares, at most {MAX_QUANTITY}, and an order is never rounded")
    return whole


def stock(symbol: str) -> Params:
    try:
        market, code = symbols.split(symbol)
    except ValueError as error:
        raise _invalid(f"symbol: {error}") from None
    return {"Market": market, "StockCode": code}


def account(settings: FutuSettings) -> Params:
    return {"EnvType": int(settings.paper)}


def _renamed(name: str, value: int, modern: bool) -> Params:
    """A server fills in zeros from the first field that it misses, so 2015 sends the later name too."""
    return {name: value} if modern else {f"{name}HK": value, name: value}


def place(request: PlaceOrder, settings: FutuSettings) -> Params:
    manner = _manner(request.symbol, request.side, request.type, request.time_in_force, settings.modern)
    return {**account(settings), **manner, "Price": thousandths(request.price), "Qty": shares(request.quantity)}


@lru_cache(maxsize=4096)
def _manner(symbol: str, side: Side, kind: OrderType, time_in_force: TimeInForce | None, modern: bool) -> Params:
    listing = stock(symbol)
    # The request has no market, so any other code would be taken for a Hong Kong one.
    if listing["Market"] != symbols.MARKETS["HK"]:
        raise _invalid("symbol: Futu takes orders for Hong Kong stocks only, such as HK.00700")
    if kind not in TYPES:
        raise _invalid(f"type: Futu takes {', '.join(TYPES)}")
    if time_in_force not in (None, TimeInForce.DAY):
        raise _invalid("time_in_force: Futu takes day orders only")
    return {"StockCode": listing["StockCode"], "OrderSide": SIDES[side], **_renamed("OrderType", TYPES[kind], modern)}


def set_status(action: Action, settings: FutuSettings) -> Params:
    return account(settings) | _renamed("SetOrderStatus", action, settings.modern)


def change(price: Decimal | None, quantity: Decimal | None, settings: FutuSettings) -> Params:
    return account(settings) | {"Price": thousandths(price), "Qty": shares(quantity)}
