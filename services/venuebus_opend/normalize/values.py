"""Doubles as decimals and times. No float gets past this module."""

from decimal import Decimal
from functools import lru_cache

from venuebus_opend.messages import Fields, MalformedError

PLACES = 4
"""The most that a price or a quantity has. Anything beyond is the double's own noise."""
AVERAGE_PLACES = 9
_LARGEST = 1e18
_LATEST = 2**33


def digits(value: float, places: int = PLACES) -> str:
    if not -_LARGEST < value < _LARGEST:
        raise MalformedError(f"the number {value} is out of range")
    # A double is good for 15 digits.
    text = f"{value:.{max(1, min(places, 15 - len(str(int(abs(value))))))}f}".rstrip("0").rstrip(".")
    return "0" if text == "-0" else text


@lru_cache(maxsize=4096)
def number(value: float, places: int = PLACES) -> Decimal:
    """Each row of an order repeats its terms, and orders share their sizes and price levels."""
    return Decimal(digits(value, places))


def amount(value: float) -> Decimal:
    if value < 0:
        raise MalformedError(f"the quantity {value} is negative")
    return number(value)


def positive(value: float, places: int = PLACES) -> Decimal | None:
    """OpenD gives 0 for a price that it does not have."""
    exact = number(value, places)
    return exact if exact > 0 else None


def given(fields: Fields, name: str) -> Decimal | None:
    return number(getattr(fields, name)) if fields.HasField(name) else None


def moment(seconds: float) -> int | None:
    """UTC nanoseconds, to the millisecond."""
    return round(seconds * 1000) * 1_000_000 if 0 < seconds < _LATEST else None
