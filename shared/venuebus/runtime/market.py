"""Publishes quotes, books and trades on core NATS, and keeps the latest for late joiners.

Nothing is queued. What NATS cannot take now is dropped and counted, and leaves a gap in `seq`.
"""

import time
from collections import deque
from decimal import Decimal

from venuebus import subjects
from venuebus.bus.connection import Bus, NotPublishedError
from venuebus.errors import RequestError
from venuebus.models import Book, BookQuery, ErrorCode, Quote, SymbolQuery, Trade, TradeList, TradesQuery
from venuebus.runtime.events import EventT, stamp
from venuebus.runtime.lease import Lease
from venuebus.telemetry import metrics

MAX_SUBJECTS = 300_000
RECENT_TRADES = 100
MAX_BACKLOG_BYTES = 1024 * 1024
"""Once this much waits for the socket, new market data would arrive stale and hold up orders behind it."""
REFERENCE_AGE_NS = 60 * 10**9


class MarketData:
    def __init__(self, bus: Bus, lease: Lease, source: str) -> None:
        self._bus = bus
        self._lease = lease
        self._source = source
        self._seqs: dict[str, int] = {}
        self._quotes: dict[str, Quote] = {}
        self._books: dict[str, Book] = {}
        self._trades: dict[str, deque[Trade]] = {}
        self._published = metrics.MARKET_EVENTS.labels(source)
        self._dropped = metrics.DROPPED.labels(source, "market")

    async def publish(self, event: Quote | Book | Trade) -> None:
        """Does not yield to the event loop, so a caller with thousands of events in hand should do so itself."""
        source, symbol = self._source, event.symbol
        name = subjects.trade if type(event) is Trade else subjects.quote if type(event) is Quote else subjects.book
        subject = name(source, symbol)
        seq = self._seqs.get(subject, 0) + 1
        if seq == 1 and len(self._seqs) >= MAX_SUBJECTS:
            self._dropped.inc()
            return
        self._seqs[subject] = seq
        event = stamp(event, source, self._lease.epoch, seq)
        if isinstance(event, Trade):
            if symbol not in self._trades:
                self._trades[symbol] = deque(maxlen=RECENT_TRADES)
            self._trades[symbol].append(event)
        elif isinstance(event, Quote):
            self._quotes[symbol] = event
        else:
            self._books[symbol] = event
        if not self._lease.valid or self._bus.nats.pending_data_size > MAX_BACKLOG_BYTES:
            self._dropped.inc()
            return
        try:
            await self._bus.publish(subject, event.encode())
            self._published.inc()
        except NotPublishedError:
            self._dropped.inc()

    def stamped(self, event: EventT) -> EventT:
        """An event for a reply only. Its `seq` is 0, since it is no part of a subject's sequence."""
        return stamp(event, self._source, self._lease.epoch, 0)

    def forget(self) -> None:
        """Drop the quotes and books: without the venue they are no longer the latest."""
        self._quotes.clear()
        self._books.clear()

    def price_range(self, symbol: str) -> tuple[Decimal, Decimal] | None:
        """The lowest and highest of the symbol's fresh bid, ask and last price, to size an order that has no price."""
        oldest = time.time_ns() - REFERENCE_AGE_NS
        seen: list[Decimal | None] = []
        if (quote := self._quotes.get(symbol)) and quote.ts_recv > oldest:
            seen += [quote.bid, quote.ask, quote.last]
        if (book := self._books.get(symbol)) and book.ts_recv > oldest:
            seen += [level.price for level in book.bids[:1] + book.asks[:1]]
        prices = [abs(price) for price in seen if price]
        return (min(prices), max(prices)) if prices else None

    async def latest_quote(self, query: SymbolQuery) -> Quote:
        """A ready handler for `market.quote`; likewise the two below."""
        if query.symbol not in self._quotes:
            raise RequestError(ErrorCode.NOT_FOUND, f"{self._source} has no quote for {query.symbol}")
        return self._quotes[query.symbol]

    async def latest_book(self, query: BookQuery) -> Book:
        if query.symbol not in self._books:
            raise RequestError(ErrorCode.NOT_FOUND, f"{self._source} has no book for {query.symbol}")
        book = self._books[query.symbol]
        return book.model_copy(update={"bids": book.bids[: query.depth], "asks": book.asks[: query.depth]})

    async def recent_trades(self, query: TradesQuery) -> TradeList:
        return TradeList(symbol=query.symbol, trades=list(self._trades.get(query.symbol, ()))[-query.limit :])
