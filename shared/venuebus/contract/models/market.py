"""Market data: events, and the requests that fetch the latest."""

from datetime import date
from decimal import Decimal

from pydantic import Field

from venuebus.contract.models.base import Choice, Event, Message, Request
from venuebus.contract.models.scalars import INTERVAL_PATTERN, Count, Dec, Duration, Line, Symbol, Timestamp


class Side(Choice):
    BUY = "buy"
    SELL = "sell"


class Quote(Event):
    """The top of the book and the day's figures, as far as the venue gives them."""

    symbol: str
    bid: Dec | None = None
    bid_size: Dec | None = None
    ask: Dec | None = None
    ask_size: Dec | None = None
    last: Dec | None = None
    open: Dec | None = None
    high: Dec | None = None
    low: Dec | None = None
    prev_close: Dec | None = None
    volume: Dec | None = None
    turnover: Dec | None = None


class Level(Message):
    """One price in a book."""

    price: Dec
    size: Dec | None = None
    orders: Count | None = None


class Book(Event):
    """The whole book, best price first."""

    symbol: str
    bids: list[Level] = []
    asks: list[Level] = []


class Trade(Event):
    """One trade in the market."""

    symbol: str
    price: Dec
    size: Dec | None = None
    side: Side | None = None
    """The aggressor."""
    trade_id: str | None = None


class TradeList(Message):
    """Recent trades, oldest first."""

    symbol: str
    trades: list[Trade] = []


class Candle(Message):
    """Prices and volume over one interval."""

    ts_open: Timestamp | None = None
    open: Dec | None = None
    high: Dec | None = None
    low: Dec | None = None
    close: Dec | None = None
    volume: Dec | None = None


class CandleList(Message):
    """Candles, oldest first."""

    symbol: str
    interval: str
    candles: list[Candle] = []


class LastTradeTime(Message):
    """When a symbol last traded."""

    symbol: str
    ts_event: Timestamp | None = None


class Instrument(Message):
    """Something that can be traded."""

    symbol: str
    name: str | None = None
    venue_id: str | None = None
    kind: str | None = None
    underlying: str | None = None
    tick_size: Dec | None = None
    tick_value: Dec | None = None
    lot_size: Dec | None = None
    low_limit: Dec | None = None
    high_limit: Dec | None = None
    settlement_price: Dec | None = None
    strike: Dec | None = None
    last_trading_day: date | None = None
    state: str | None = None
    multiplier: Dec | None = None
    """What one unit of quantity is worth at a price of 1."""


class InstrumentList(Message):
    """One page of instruments, by symbol."""

    instruments: list[Instrument] = []
    next_cursor: str | None = None


class SymbolQuery(Request):
    """Asks about one symbol."""

    symbol: Symbol


class BookQuery(Request):
    """Asks for a book."""

    symbol: Symbol
    depth: int | None = Field(default=None, ge=1, le=1000)
    """At most this many levels a side."""


class TradesQuery(Request):
    """Asks for recent trades."""

    symbol: Symbol
    limit: int = Field(default=100, ge=1, le=1000)


class CandlesQuery(Request):
    """Asks for recent candles."""

    symbol: Symbol
    interval: str = Field(default="1m", pattern=f"^{INTERVAL_PATTERN}$")
    """Such as `1m`, `4h`, `1d` or `1w`."""
    limit: int = Field(default=100, ge=1, le=1000)


class InstrumentsQuery(Request):
    """Asks for one instrument or a page of them."""

    symbol: Symbol | None = None
    limit: int = Field(default=1000, ge=1, le=1000)
    cursor: Line | None = None
    """The previous page's `next_cursor`."""


class SubscribeMarket(Request):
    """Asks a source to publish a symbol's market data for a time. Send it again to keep the data coming."""

    symbol: Symbol
    seconds: Duration = Decimal(60)
    """At most a day. It never shortens the time that another caller asked for."""


class MarketSubscription(Message):
    """A symbol that the source is publishing."""

    symbol: str
    ts_expires: Timestamp | None = None
    """Absent if the source publishes the symbol anyway."""
