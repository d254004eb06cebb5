"""What an adapter tells the desk about an order, and what kind of evidence that is."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import date
from decimal import Decimal
from enum import Enum, auto
from typing import Any

from venuebus.contract.models import ErrorCode, FillKind, OrderState, Side, TimeInForce


class Evidence(Enum):
    PUSH = auto()
    """News that the venue sent unasked, or a row of its log. It may be late or repeated."""
    SEQUENCED = auto()
    """News that is known to be later than all before it."""
    REPLY = auto()
    """The answer to a command."""
    RECEIPT = auto()
    """An answer that says only that the command was taken. A push or a listing must bear it out.
    With `closed`, it says only that the venue does not have the order."""
    LISTING = auto()
    """A row in the answer to a query. It may lag by `venue_lag`."""
    ABSENCE = auto()
    """The venue was asked, and lacks the order. The state is what that would mean: `closed` or `unknown`."""
    DAY_END = auto()
    """The order's trading day is over."""
    VERDICT = auto()
    """An operator's word."""
    CARRIED = auto()
    """Taken over from the order's twin, which has published the fills already."""

    # An enum's own is written in Python.
    __hash__ = object.__hash__


PUSH, SEQUENCED, REPLY, RECEIPT = Evidence.PUSH, Evidence.SEQUENCED, Evidence.REPLY, Evidence.RECEIPT
LISTING, ABSENCE, DAY_END = Evidence.LISTING, Evidence.ABSENCE, Evidence.DAY_END
VERDICT, CARRIED = Evidence.VERDICT, Evidence.CARRIED


@dataclass(frozen=True, slots=True, kw_only=True)
class Correction:
    """The venue takes a fill back, or restates it. None says nothing."""

    kind: FillKind
    fill_id: str | None = None
    """The id of the bust or correction itself."""
    undoes: str | None = None
    """The id of the fill."""
    quantity: Decimal | None = None
    """Of a bust, what is taken back. Of a correction, what the fill should have been; likewise `price`."""
    price: Decimal | None = None
    filled_quantity: Decimal | None = None
    """The order's total afterwards; likewise `average_price` and `state`."""
    average_price: Decimal | None = None
    state: OrderState | None = None
    ts_event: int | None = None


# Not frozen, though nobody changes one: that would make it five times as slow to build.
@dataclass(slots=True, kw_only=True, unsafe_hash=True)
class Report:
    """What is now known of an order; None says nothing. Quantities are totals, so a repeated report is harmless."""

    evidence: Evidence = Evidence.PUSH
    as_of: float | None = None
    """For an answer: `desk.now()` from before the request was written."""
    state: OrderState | None = None
    """`open` is enough for a working order: `partially_filled` and `filled` follow from the quantities."""
    venue_order_id: str | None = None
    filled_quantity: Decimal | None = None
    average_price: Decimal | None = None
    fill_price: Decimal | None = None
    """Give it only if everything since the last known total traded at this price."""
    fill_id: str | None = None
    fill_fee: Decimal | None = None
    total_fee: Decimal | None = None
    """The order's fees so far. Give either this or each fill's."""
    fee_currency: str | None = None
    price: Decimal | None = None
    quantity: Decimal | None = None
    reason: str | None = None
    error_code: ErrorCode | None = None
    venue_code: str | None = None
    refs: Mapping[str, str | None] | None = None
    """Added to the order's own. None takes one away. One whose name starts with `_` is a note, and finds no order."""
    symbol: str | None = None
    """Only for an order that has none; it never replaces one. Likewise the fields down to `ts_placed`."""
    side: Side | None = None
    time_in_force: TimeInForce | None = None
    stop_price: Decimal | None = None
    """The exception: it replaces the order's, as `price` does."""
    expire_date: date | None = None
    visible_quantity: Decimal | None = None
    ts_placed: int | None = None
    """When the venue says that it took the order."""
    trading_day: date | None = None
    """The day that the report is about. A later one than the order's carries the order into it."""
    ts_event: int | None = None

    correction: Correction | None = None
    """The desk's own: lets the total go down. Adapters call `desk.correct`."""
    sets: Mapping[str, Any] | None = None
    """The desk's own: fields of the order to set outright."""

    revive: bool = False
    """An older way to say `Evidence.SEQUENCED`."""
    verdict: bool = False
    """An older way to say `Evidence.VERDICT`."""
    announced: bool = False
    """An older way to say `Evidence.CARRIED`."""

    kind: Evidence = field(init=False, repr=False, compare=False)
    """The evidence, whichever way it was given."""

    def __post_init__(self) -> None:
        if self.verdict:
            self.kind = Evidence.VERDICT
        elif self.revive:
            self.kind = Evidence.SEQUENCED
        else:
            self.kind = Evidence.CARRIED if self.announced else self.evidence
