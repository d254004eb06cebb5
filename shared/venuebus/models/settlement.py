"""Settlement prices and files."""

from datetime import date
from enum import StrEnum

from venuebus.models.base import Event, Message, Request
from venuebus.models.scalars import Count, Dec, Line, Symbol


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


class SettlementFileList(Message):
    """A trading day's files."""

    files: list[SettlementFile] = []


class PricesQuery(Request):
    """Asks for settlement prices."""

    trading_day: date
    kind: PriceKind = PriceKind.FINAL
    symbol: Symbol | None = None


class FilesQuery(Request):
    """Asks which files a trading day has."""

    trading_day: date


class DownloadQuery(Request):
    """Asks for one file to be put in the object store."""

    trading_day: date
    kind: Line
    format: Line = "dbf"
