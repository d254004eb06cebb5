"""Orders and changes as OpenD takes them. What it would change in silence is refused here. Pure."""

import re
from decimal import Decimal
from enum import IntEnum
from functools import lru_cache
from typing import Any

from venuebus.errors import RequestError
from venuebus.models import ErrorCode, Order, OrderType, PlaceOrder, Side, TimeInForce
from venuebus_opend import markets
from venuebus_opend.normalize.account import Account
from venuebus_opend.normalize.orders import NUMBER

Params = dict[str, Any]

_LARGEST_PRICE = 10**9
_LARGEST_QUANTITY = 10**12
_GENERAL = 1
"""Which part of a Japanese account. The SDK sends this with every order."""
_US_OPTION = re.compile(r"US\.[A-Z0-9.]+[0-9]{6}[CP][0-9]+")
_T, _F = OrderType, TimeInForce
_SIDES = {Side.BUY: 1, Side.SELL: 2}
_TYPES = {_T.LIMIT: 1, _T.MARKET: 2, _T.AUCTION: 6, _T.AUCTION_LIMIT: 7, _T.STOP: 10, _T.STOP_LIMIT: 11}
_TIMES = {_F.DAY: 0, _F.GTC: 1, _F.IOC: 2, _F.GTD: 3}
_SPECIAL_LIMITS = {_F.IOC: 8, _F.FOK: 9}
"""Hong Kong's own order types, which never rest."""


class Change(IntEnum):
    AMEND = 1
    CANCEL = 2
    SUSPEND = 3
    RESUME = 4
    DELETE = 5


def place(request: PlaceOrder, account: Account) -> Params:
    symbol, quantity, expiry = request.symbol, request.quantity, request.expire_date
    listing = _listing(symbol, account)
    if quantity is None:
        raise _unsupported("cash_quantity: OpenD takes only a quantity")
    kind, time_in_force = _kind(
        request.type, request.time_in_force, symbol.partition(".")[0], paper=account.environment == "paper"
    )
    return {
        **listing,
        "trdSide": _SIDES[request.side],
        "orderType": kind,
        "qty": _quantity(quantity),
        "price": _price("price", request.price, symbol) or 0,
        "adjustPrice": False,
        "adjustSideAndLimit": 0,
        "remark": request.client_order_id,
        "timeInForce": time_in_force,
        "fillOutsideRTH": False,
        "auxPrice": _price("stop_price", request.stop_price, symbol),
        "session": 0,
        "expireTime": expiry and expiry.isoformat(),
    }


@lru_cache(maxsize=4096)
def _listing(symbol: str, account: Account) -> Params:
    market, code = markets.split(symbol)
    if account.numbers and market not in account.markets:
        raise _unsupported(f"symbol: the account {account} cannot trade in {market.prefix}; that needs another source")
    return {"header": account.header(market) | {"jpAccType": _GENERAL}, "code": code, "secMarket": market.orders}


@lru_cache(maxsize=256)
def _kind(kind: OrderType, time_in_force: TimeInForce | None, market: str, *, paper: bool) -> tuple[int, int]:
    lasting = time_in_force or _F.DAY
    if paper and kind not in (_T.LIMIT, _T.MARKET):
        raise _unsupported(f"type: a paper account takes limit and market orders, and no {kind} order")
    if paper and lasting is not _F.DAY:
        raise _unsupported(f"time_in_force: a paper account takes day orders, and no {lasting} order")
    if kind in (_T.AUCTION, _T.AUCTION_LIMIT) and market != "HK":
        raise _unsupported(f"type: Futu takes {kind} orders only in Hong Kong")
    if market == "HK" and kind is _T.LIMIT and lasting in _SPECIAL_LIMITS:
        return _SPECIAL_LIMITS[lasting], _TIMES[_F.DAY]
    if lasting not in _TIMES:
        raise _unsupported(f"time_in_force: Futu has no {lasting} for a {kind} order in {market}")
    return _TYPES[kind], _TIMES[lasting]


def check_change(order: Order, change: Change, *, paper: bool) -> None:
    if change > Change.CANCEL and (paper or (order.symbol or "").startswith("US.")):
        where = "on a paper account" if paper else "in the US"
        raise _unsupported(f"Futu cannot {change.name.lower()} an order {where}; it can only amend or cancel it")


def amendment(order: Order, price: Decimal | None, quantity: Decimal | None) -> Params:
    """OpenD wants all the terms, changed or not."""
    if order.type is None or quantity is None:
        raise _unsupported("the order is of a kind whose terms we do not know, so amend it in Futu's app")
    symbol = order.symbol or ""
    terms = {"qty": _quantity(quantity), "price": _price("price", price, symbol) or 0, "adjustPrice": False}
    return terms | {"auxPrice": None if order.stop_price is None else float(order.stop_price)}


def change(order: Order, what: Change, account: Account) -> Params:
    name = order.venue_order_id or ""
    by_number = name == (order.refs or {}).get(NUMBER)
    address = {"orderID": int(name)} if by_number else {"orderID": 0, "orderIDEx": name}
    return {"header": account.header(markets.market_of(order.symbol)), "modifyOrderOp": what, "forAll": False} | address


def cancel_all(account: Account) -> Params:
    return {"header": account.header(), "orderID": 0, "modifyOrderOp": Change.CANCEL, "forAll": True}


def _quantity(quantity: Decimal) -> float:
    if quantity >= _LARGEST_QUANTITY:
        raise _invalid(f"quantity: must be below {_LARGEST_QUANTITY}")
    if quantity != int(quantity):
        raise _invalid("quantity: must be a whole number, since OpenD would drop the fraction")
    return float(quantity)


def _price(field: str, price: Decimal | None, symbol: str) -> float | None:
    if price is None:
        return None
    if not 0 < price < _LARGEST_PRICE:
        raise _invalid(f"{field}: must be above 0 and below {_LARGEST_PRICE}")
    places = 3
    if symbol.startswith("US."):
        places = 2 if _US_OPTION.fullmatch(symbol) else 4 if price < 1 else 3
    if price != round(price, places):
        raise _invalid(f"{field}: {symbol} takes {places} decimal places at this price, and OpenD would change {price}")
    return float(price)


def _invalid(message: str) -> RequestError:
    return RequestError(ErrorCode.INVALID_REQUEST, message)


def _unsupported(message: str) -> RequestError:
    return RequestError(ErrorCode.UNSUPPORTED, message)
