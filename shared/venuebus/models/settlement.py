"""Settlement prices and files."""

from datetime import date
from enum import StrEnum

from venuebus.models.base import Event, Message
from venuebus.models.scalars import Count, Dec


class PriceKind(StrEnum):
    REFERENCE = "reference"
    FINAL = "final"


class SettlementPrice(Message):
    """One contract's settlement price."""

    symbol: str
    price: Dec | None = None


class SettlementPrices(Event):
    """A trading day's settlement prices of one kind."""

    trading_day: date
    kind: PriceKind
    prices: list[SettlementPrice] = []


class SettlementFile(Event):
    """A settlement file that is whole in the object store."""

    trading_day: date
    kind: str
    format: str
    version: Count
    name: str
    sha256: str
    bucket: str
    object: str
