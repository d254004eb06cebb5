"""What the desk remembers about when it heard of an order. Moments are on the monotonic clock, and last one term."""

from dataclasses import dataclass
from decimal import Decimal
from typing import Any, Generic, TypeVar

from venuebus.contract.models import Amendment, Side
from venuebus.runtime.orders.holdings import Stake

LONG_AGO = float("-inf")

T = TypeVar("T")


class _Seldom(Generic[T]):
    """A field that few orders ever use, and that costs the others no memory."""

    def __init__(self, default: T) -> None:
        self._default = default

    def __get__(self, memory: "Memory", _: type) -> T:
        return self._default if memory is None or memory.seldom is None else memory.seldom.get(self, self._default)

    def __set__(self, memory: "Memory", value: T) -> None:
        if memory.seldom is not None:
            memory.seldom[self] = value
        elif value is not self._default:
            memory.seldom = {self: value}


@dataclass(slots=True)
class Memory:
    seldom: dict[object, Any] | None = None

    stated: float = LONG_AGO
    """When the state last changed on evidence. A query from before then is out of date."""
    heard: float = LONG_AGO
    """When the venue last showed that it has the order."""
    named: float | None = None
    """When the venue first gave its id; LONG_AGO once a list has shown it."""
    missing: float | None = None
    """Since when lists have lacked it."""
    confirmed: bool = False
    """Whether a push or a list has given its state."""

    vouched = _Seldom[float](LONG_AGO)
    """When an operator gave it its id."""

    termed: float = LONG_AGO
    """The price and quantity are at least this new."""
    lists_behind = _Seldom[float](LONG_AGO)
    """Until when lists may still show the terms from before an amendment."""
    amended = _Seldom[float](LONG_AGO)
    """When the latest amendment was sent."""
    unanswered = _Seldom[bool](False)
    """Whether it had no answer, so that the terms may yet change."""
    amendments = _Seldom[dict[str, Amendment] | None](None)

    corrected = _Seldom[float](LONG_AGO)
    """When a fill was last taken back."""
    short = _Seldom[tuple[float, Decimal] | None](None)
    """Since when lists have shown less traded than we have, and how much."""
    lowered = _Seldom[Decimal | None](None)
    """The total before those lists lowered it, until the order changes again."""
    final = _Seldom[bool](False)
    """Whether the venue has pushed that it is cancelled, with a total from after a fill was taken back."""

    suspect: bool = False
    """It has ended, and yet the latest list shows it working."""
    refused = _Seldom[float](LONG_AGO)
    """When the venue last refused to cancel it."""
    wrong_terms = _Seldom[tuple[tuple[str | None, Side | None], ...]](())
    """The symbols and sides that the venue has said it does not have."""
    reopened = _Seldom[bool](False)
    """It has been live again after an ending."""

    copied = _Seldom[Stake | None](None)
    """What it counted for when it came back from a caller's copy, until it meets the journal's."""

    canceller = _Seldom[str | None](None)
    """Who has asked to cancel it, and who to change it. Empty for a caller who gave no name."""
    amender = _Seldom[str | None](None)

    def follow(self, other: "Memory") -> None:
        """The venue's order that `other` was about goes on under this one's name."""
        self.corrected, self.termed = other.corrected, other.termed
