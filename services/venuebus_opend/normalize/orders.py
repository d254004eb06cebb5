"""Orders and fills, as OpenD lists and pushes them."""

import contextlib
from dataclasses import dataclass
from datetime import date
from decimal import Decimal
from enum import IntEnum

import msgspec

from venuebus.adapters import Report
from venuebus.models import ErrorCode, Order, OrderState, OrderType, Side, TimeInForce
from venuebus_opend import markets
from venuebus_opend.messages import Fields, MalformedError, text
from venuebus_opend.normalize.values import AVERAGE_PLACES, amount, moment, positive

NUMBER = "order_id"
"""The name in `refs` of an order's numeric id. Its `venue_order_id` is the other one, `orderIDEx`, where given."""
VOID = 24
_MAX_ID = 64

_S, _T = OrderState, OrderType
_STATES = {
    **dict.fromkeys((0, 1, 2, 5, 10, 12, 13), _S.OPEN),
    **dict.fromkeys((14, 15, 23, VOID), _S.CANCELLED),
    **dict.fromkeys((3, 21), _S.REJECTED),
    **dict.fromkeys((-1, 4), _S.UNKNOWN),
    11: _S.FILLED,
    22: _S.SUSPENDED,
}
_REASONS = {
    -1: "OpenD does not know its state",
    3: "OpenD could not submit it",
    4: "OpenD timed out, and does not know the result",
    21: "Futu refused it",
    23: "deleted",
    VOID: "its fills were rolled back, and it is void",
}
_SIDES = {1: Side.BUY, 2: Side.SELL, 3: Side.SELL, 4: Side.BUY}
_TYPES = {
    **dict.fromkeys((1, 5, 8, 9), _T.LIMIT),
    **dict.fromkeys(range(12, 20)),
    2: _T.MARKET,
    6: _T.AUCTION,
    7: _T.AUCTION_LIMIT,
    10: _T.STOP,
    11: _T.STOP_LIMIT,
}
_UNPRICED = (_T.MARKET, _T.AUCTION, _T.STOP)
_TIMES = {0: TimeInForce.DAY, 1: TimeInForce.GTC, 2: TimeInForce.IOC, 3: TimeInForce.GTD}
_TIMES_OF_TYPES = {8: TimeInForce.IOC, 9: TimeInForce.FOK}


class FillStatus(IntEnum):
    GOOD = 0
    BUSTED = 1
    CORRECTED = 2


class Row(msgspec.Struct, frozen=True):
    ids: tuple[str, ...]
    """The `venue_order_id` comes first."""
    remark: str
    type: OrderType | None
    report: Report
    void: bool
    complaints: tuple[str, ...]
    """The values that we do not know. The rest of the row still counts."""


@dataclass(frozen=True, slots=True)
class Execution:
    order_ids: tuple[str, ...]
    fill_id: str
    symbol: str | None
    side: Side | None
    quantity: Decimal
    price: Decimal | None
    status: FillStatus
    ts_traded: int | None
    ts_event: int | None


def order_ids(fields: Fields) -> tuple[str, ...]:
    name, number = text(fields.orderIDEx), str(fields.orderID)
    if len(name) > _MAX_ID or not name.isprintable():
        raise MalformedError("its orderIDEx is not a short line of text")
    ids = () if number == "0" else (number,)
    return ids if name in ("", "0", number) else (name, *ids)


def numbered(fields: Fields) -> dict[str, str] | None:
    return {NUMBER: str(fields.orderID)} if fields.orderID else None


def has_id(known: Order, ids: tuple[str, ...]) -> bool:
    return known.venue_order_id in ids or (known.refs or {}).get(NUMBER) in ids


def traded_symbol(fields: Fields, fallback: int) -> str | None:
    """Of an order, fill or position. `fallback` is the account's `trdMarket`, for an OpenD that names no market."""
    code, market = text(fields.code), markets.BY_ORDERS.get(number := fields.secMarket)
    if not number and (found := markets.traded_under((fields.trdMarket or fallback,))):
        # Shanghai's codes start with 5, 6 or 9, and Shenzhen's do not.
        market = found[0] if code.startswith(("5", "6", "9")) else found[-1]
    return f"{market.prefix}.{code}" if market and 0 < len(code) <= 60 and code.isprintable() else None


def order(fields: Fields, fallback: int) -> Row:
    if not (ids := order_ids(fields)):
        raise MalformedError("the order has no id")
    status, kind, symbol = fields.orderStatus, _TYPES.get(fields.orderType), traded_symbol(fields, fallback)
    side, lasting = _SIDES.get(fields.trdSide), _TIMES.get(fields.timeInForce)
    state, quantity = _STATES.get(status) or _S.UNKNOWN, amount(fields.qty)
    filled = Decimal(0) if status == VOID else amount(fields.fillQty) if fields.HasField("fillQty") else None
    if filled and filled > quantity > 0:
        raise MalformedError(f"order {ids[0]} has traded {filled} of {quantity}")
    reason = text(fields.lastErrMsg)[:500] or _REASONS.get(status)
    if status not in _STATES:
        reason = f"OpenD gives it the unknown status {status}"
    elif state is _S.FILLED and filled is not None and filled < quantity:
        state, reason = _S.CLOSED, f"OpenD calls it filled, with {filled} of {quantity} traded"
    report = Report(
        state=state,
        venue_order_id=ids[0],
        refs=numbered(fields),
        symbol=symbol,
        side=side,
        quantity=quantity or None,
        price=None if kind in _UNPRICED else positive(fields.price),
        stop_price=positive(fields.auxPrice) if kind in (_T.STOP, _T.STOP_LIMIT) else None,
        time_in_force=_TIMES_OF_TYPES.get(fields.orderType) or lasting,
        expire_date=_day(text(expiry)) if (expiry := fields.expireTime) else None,
        filled_quantity=filled,
        average_price=positive(fields.fillAvgPrice, AVERAGE_PLACES) if filled else None,
        reason=reason,
        error_code=ErrorCode.VENUE_ERROR if state is _S.REJECTED else None,
        venue_code=str(status) if reason else None,
        ts_placed=moment(fields.createTimestamp),
        ts_event=moment(fields.updateTimestamp),
    )
    said = () if status in _STATES and side and kind and lasting and symbol else _complaints(fields, ids[0], symbol)
    return Row(ids, text(fields.remark)[:100], kind, report, status == VOID, said)


def _complaints(fields: Fields, name: str, symbol: str | None) -> tuple[str, ...]:
    known = (("orderStatus", _STATES), ("trdSide", _SIDES), ("orderType", _TYPES), ("timeInForce", _TIMES))
    strange = [field for field, table in known if getattr(fields, field) not in table] + ["secMarket"] * (not symbol)
    return tuple(f"order {name} has the unknown {field} {getattr(fields, field)}" for field in strange)


def execution(fields: Fields, fallback: int) -> Execution:
    fill_id, ids = str(fields.fillID or text(fields.fillIDEx)), order_ids(fields)
    if not (ids and 0 < len(fill_id) <= _MAX_ID and fill_id.isprintable()):
        raise MalformedError("the fill has no id, or names no order")
    if fields.status not in tuple(FillStatus):
        raise MalformedError(f"fill {fill_id} has the unknown status {fields.status}")
    symbol, side, traded = traded_symbol(fields, fallback), _SIDES.get(fields.trdSide), moment(fields.createTimestamp)
    quantity, price, updated = amount(fields.qty), positive(fields.price), moment(fields.updateTimestamp)
    return Execution(ids, fill_id, symbol, side, quantity, price, FillStatus(fields.status), traded, updated or traded)


def price_since(known: Order, report: Report) -> Decimal | None:
    """The average price of what has traded beyond the known total, from the two averages."""
    before, total = known.filled_quantity or 0, report.filled_quantity or 0
    if total <= before or report.average_price is None or (before and known.average_price is None):
        return None
    cost = report.average_price * total - (known.average_price or 0) * before
    return positive(float(cost / (total - before))) if abs(cost) < 10**12 else None


def _day(words: str) -> date | None:
    with contextlib.suppress(ValueError):
        return date.fromisoformat(words[:10])
    return None
