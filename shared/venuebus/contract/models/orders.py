"""Orders, positions, and the requests that act on them."""

from datetime import date
from enum import StrEnum
from functools import cached_property
from typing import Annotated, Self

from pydantic import Field, model_validator

from venuebus.contract.models.base import Choice, Event, Message, Request, hot
from venuebus.contract.models.later import or_later
from venuebus.contract.models.market import Side
from venuebus.contract.models.replies import ErrorInfo
from venuebus.contract.models.scalars import Count, Dec, Line, OrderId, PositiveDec, Symbol, Tag, Timestamp, UnsignedDec

EXTERNAL_PREFIX = "ext--"
"""Starts the id of an order that was placed elsewhere. Callers cannot use it, so the two never collide."""


class OrderType(Choice):
    LIMIT = "limit"
    MARKET = "market"
    AUCTION = "auction"
    AUCTION_LIMIT = "auction_limit"
    STOP = "stop"
    STOP_LIMIT = "stop_limit"


_PRICED = (OrderType.LIMIT, OrderType.AUCTION_LIMIT, OrderType.STOP_LIMIT)
_STOPS = (OrderType.STOP, OrderType.STOP_LIMIT)


class TimeInForce(Choice):
    DAY = "day"
    GTC = "gtc"
    IOC = "ioc"
    FOK = "fok"
    BOOK_OR_CANCEL = "book_or_cancel"
    GTD = "gtd"


class OrderState(Choice):
    PENDING = "pending"
    OPEN = "open"
    PARTIALLY_FILLED = "partially_filled"
    SUSPENDED = "suspended"
    FILLED = "filled"
    CANCELLED = "cancelled"
    REJECTED = "rejected"
    UNKNOWN = "unknown"
    CLOSED = "closed"

    @cached_property
    def live(self) -> bool:
        """Whether the order may still trade."""
        return self not in _FINISHED


_FINISHED = frozenset({OrderState.FILLED, OrderState.CANCELLED, OrderState.REJECTED, OrderState.CLOSED})
_State = Annotated[OrderState, or_later(OrderState, OrderState.UNKNOWN)]


class FillKind(StrEnum):
    BUST = "bust"
    CORRECTION = "correction"


@hot
class Fill(Message):
    """The quantity that traded in one change. A polled venue may fold several trades into one."""

    quantity: Dec
    """Negative where a bust or a correction takes some back."""
    price: Dec | None = None
    fill_id: str | None = None
    fee: Dec | None = None
    """What the venue charged for it, where it says. A rebate is negative."""
    fee_currency: str | None = None
    kind: Annotated[FillKind | None, or_later(FillKind)] = None
    """Absent on an ordinary fill."""
    undoes: str | None = None
    """The `fill_id` of the fill that is busted or corrected, where the venue says."""


class Amendment(Message):
    """What an `order.amend` with an `amend_id` asked for."""

    amend_id: str
    price: Dec | None = None
    quantity: Dec | None = None


@hot
class Order(Event):
    """An order's whole state."""

    client_order_id: str
    symbol: str | None = None
    """Absent only on an external order of which the venue does not say; likewise `side` and `type`."""
    side: Side | None = None
    type: Annotated[OrderType | None, or_later(OrderType)] = None
    quantity: Dec | None = None
    cash_quantity: Dec | None = None
    price: Dec | None = None
    time_in_force: Annotated[TimeInForce | None, or_later(TimeInForce)] = None
    state: _State
    venue_order_id: str | None = None
    filled_quantity: Dec | None = None
    """Goes down only with a bust or a correction. Absent until the venue has said."""
    average_price: Dec | None = None
    reason: str | None = None
    """Why the order is in this state, in the venue's words where it gave any."""
    error_code: str | None = None
    """For a rejected order, the kind of refusal: one of the reply error codes."""
    venue_code: str | None = None
    fill: Fill | None = None
    """Present when this change is a fill."""
    external: bool | None = None
    """True for an order that this source did not place, or cannot prove that it placed."""
    resolved: bool | None = None
    """True while the state is an operator's verdict and not the venue's word."""
    refs: dict[str, str] | None = None
    """Further identifiers that the venue's protocol uses for this order."""
    fingerprint: str | None = None
    """A digest of the request as first made, to tell a retry from a conflict after an amendment."""
    traceparent: str | None = None
    """The W3C trace context of the request that placed the order."""
    ts_created: Timestamp = 0
    tag: str | None = None
    stop_price: Dec | None = None
    expire_date: date | None = None
    visible_quantity: Dec | None = None
    fee: Dec | None = None
    """The fees so far, where the venue gives them."""
    fee_currency: str | None = None
    estimated_quantity: Dec | None = None
    """For an order with a `cash_quantity`: what the position limit counts it as."""
    pending_quantity: Dec | None = None
    """Under a position limit: a larger quantity that an amendment has asked for, until the venue has answered."""
    placed_by: str | None = None
    """Who asked: `nats:USER` if NATS has proven it, `claimed:NAME` if the caller only says so."""
    cancelled_by: str | None = None
    amended_by: str | None = None
    """Who asked for the latest amendment, suspension or resumption."""
    resolved_by: str | None = None
    inferred: bool | None = None
    """True while the order is `closed` only because the venue's lists lack it."""
    resolved_quantity: Dec | None = None
    """The part of `filled_quantity` that is an operator's word and not the venue's."""
    vouched: bool | None = None
    """True if an operator gave the order its `venue_order_id`."""
    twin: str | None = None
    """On an external order that turned out to be ours, and on that order of ours: the id of the other."""
    trading_day: date | None = None
    ts_placed: Timestamp | None = None
    """When the venue says that it took the order."""
    amendment: Amendment | None = None
    """The latest one with an `amend_id` that was not refused."""
    counted_fills: list[str] | None = None
    """After a bust or correction: what has been counted so far, so that a repeat changes nothing."""
    ts_corrected: Timestamp | None = None
    """The venue's time of the latest bust or correction. A total from before it no longer counts."""


@hot
class PlaceOrder(Request):
    """A new order. Sending the same request again is safe: it returns the order as it stands."""

    client_order_id: OrderId
    symbol: Symbol
    side: Side
    type: OrderType = OrderType.LIMIT
    quantity: PositiveDec | None = None
    cash_quantity: PositiveDec | None = None
    """The amount to spend, in place of `quantity`."""
    price: Dec | None = None
    time_in_force: TimeInForce | None = None
    """The venue's usual one when absent."""
    tag: Tag | None = None
    """Your own label, such as a strategy's name. It stays on the order and does not go to the venue."""
    stop_price: Dec | None = None
    """The price that sets off a `stop` or `stop_limit` order."""
    expire_date: date | None = None
    """The last trading day of an order whose `time_in_force` is `gtd`."""
    visible_quantity: PositiveDec | None = None
    """Makes the order an iceberg, of which the market sees this much at a time."""

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.client_order_id.startswith(EXTERNAL_PREFIX):
            raise ValueError(f"client_order_id: the prefix {EXTERNAL_PREFIX} is kept for orders placed elsewhere")
        if (self.quantity is None) == (self.cash_quantity is None):
            raise ValueError("quantity: give either quantity or cash_quantity")
        priced = self.type in _PRICED
        if priced != (self.price is not None):
            raise ValueError(f"price: an order of type {self.type} {'needs a' if priced else 'takes no'} price")
        stops = self.type in _STOPS
        if stops != (self.stop_price is not None):
            raise ValueError(f"stop_price: an order of type {self.type} {'needs one' if stops else 'takes none'}")
        if (self.time_in_force is TimeInForce.GTD) != (self.expire_date is not None):
            raise ValueError("expire_date: goes with time_in_force gtd, and neither goes without the other")
        if self.visible_quantity is not None and not (priced and self.visible_quantity <= (self.quantity or 0)):
            raise ValueError("visible_quantity: needs a price, and a quantity that is at least as large")
        return self


class OrderRef(Request):
    """Names one order."""

    client_order_id: OrderId


class AmendOrder(Request):
    """A new price, a new total quantity, or both."""

    client_order_id: OrderId
    price: Dec | None = None
    quantity: PositiveDec | None = None
    """The new total, which includes what has already traded."""
    amend_id: OrderId | None = None
    """Makes the request safe to repeat: a repeat returns the order as it stands."""

    @model_validator(mode="after")
    def _changes_something(self) -> Self:
        if self.price is None and self.quantity is None:
            raise ValueError("price: give price, quantity or both")
        return self


class ListOrders(Request):
    """Asks for orders, newest first."""

    live: bool = False
    """Only orders that may still trade, `unknown` ones included."""
    states: list[OrderState] = Field(default=[], max_length=len(OrderState))
    symbol: Symbol | None = None
    side: Side | None = None
    tag: Tag | None = None
    limit: int = Field(default=100, ge=1, le=500)
    cursor: Line | None = None
    """The previous page's `next_cursor`."""


class OrderList(Message):
    """One page of orders. A page can be short or empty and still have a next one."""

    orders: list[Order] = []
    next_cursor: str | None = None


class CancelAll(Request):
    """Cancels every live order that matches, external ones included."""

    symbol: Symbol | None = None
    side: Side | None = None
    tag: Tag | None = None
    cancel_id: OrderId | None = None
    """A repeat with this id follows the same cancel-all, and leaves orders placed since alone."""


class LiveOrders(Message):
    """How many live orders there are of one kind."""

    symbol: str | None = None
    side: Side | None = None
    tag: str | None = None
    count: Count


class StillLive(Message):
    """An order that a cancel-all has not ended."""

    client_order_id: str
    state: _State
    error: ErrorInfo | None = None


class CancelAllResult(Message):
    """How a cancel-all stood at the deadline. It goes on until every order that it matched has ended."""

    matched: Count
    ended: Count
    """How many of the matched orders can no longer trade."""
    remaining: list[StillLive] = []
    """The first 500 of the others."""
    under_way: bool | None = None
    """True if it has more to try, or has yet to ask the venue again. Absent once it is done or stuck."""
    reason: str | None = None
    """Why orders may be working even if none remains."""
    live: list[LiveOrders] = []
    """If nothing matched: the 20 commonest kinds of live order."""


class ResolveOrder(Request):
    """An operator's verdict on an `unknown` or `closed` order. A later verdict, or the venue's word, overrides it."""

    client_order_id: OrderId
    state: OrderState
    reason: Line
    venue_order_id: Symbol | None = None
    filled_quantity: UnsignedDec | None = None
    average_price: Dec | None = None

    @model_validator(mode="after")
    def _is_a_verdict(self) -> Self:
        if self.state.live and self.state not in (OrderState.OPEN, OrderState.UNKNOWN):
            raise ValueError("state: must be open, filled, cancelled, rejected, closed or unknown")
        return self


class Origin(StrEnum):
    VENUE = "venue"
    FILLS = "fills"


class Position(Message):
    """A net holding; negative when short."""

    symbol: str | None = None
    venue_id: str | None = None
    account: str | None = None
    quantity: Dec
    average_price: Dec | None = None
    bought: Dec | None = None
    sold: Dec | None = None
    at_least: Dec | None = None
    """With `at_most`, the range in which the position lies when some orders may have traded more than is known."""
    at_most: Dec | None = None


class PositionLimit(Message):
    """How much of a symbol's `max_position` is in use, as the next order would find it."""

    symbol: str
    max_position: Dec
    long_exposure: Dec | None = None
    """How long the position could get if all that may still trade did. Absent while that is not known."""
    short_exposure: Dec | None = None
    """Likewise how short. Neither is below zero."""


class PositionList(Message):
    """The account's positions."""

    positions: list[Position] = []
    origin: Annotated[Origin, or_later(Origin)] = Origin.VENUE
    """Whether this is the venue's word, or our own sum of the fills that we have seen."""
    incomplete: bool = False
    """True if something may be missing from it."""
    reason: str | None = None
    """What may be missing, and why."""
    limits: list[PositionLimit] = []
    """For symbols with a position limit, those nearest to it first. At most 200."""


class PositionsQuery(Request):
    """Asks for all positions, or one symbol's."""

    symbol: Symbol | None = None
