"""Publishes quotes, books and trades on core NATS, and keeps the latest for late joiners.

Nothing is queued. What NATS cannot take now is dropped and counted, and leaves a gap in `seq`.
"""

import operator
import time
from collections.abc import Iterable
from decimal import Decimal
from functools import lru_cache
from typing import NamedTuple

from venuebus.bus.connection import Bus
from venuebus.bus.telemetry import metrics
from venuebus.contract import subjects
from venuebus.contract.errors import NotPublishedError, RequestError
from venuebus.contract.models import Book, BookQuery, ErrorCode, Quote, SymbolQuery, Trade, TradeList, TradesQuery
from venuebus.runtime.events import EventT, stamp
from venuebus.runtime.lease import Lease
from venuebus.runtime.tapes import Tapes, envelope_of, fastest_frame_trades, frames_of
from venuebus.runtime.wire import WireBook, WireTrade, encode

MAX_SUBJECTS = 300_000
MAX_BACKLOG_BYTES = 1024 * 1024
"""Once this much waits for the socket, new market data would arrive stale and hold up orders behind it."""
STALE_NS = 3 * 10**9
"""A trade that has waited this long in the adapter, as behind a write that NATS did not take, is dropped."""
REFERENCE_AGE_NS = 60 * 10**9
MAX_ANSWERS = 10_000

_book_subject = lru_cache(maxsize=4096)(subjects.book)
_received = operator.attrgetter("ts_recv")


class Top(NamedTuple):
    ts_recv: int
    bid: Decimal | None
    ask: Decimal | None
    last: Decimal | None = None


def _top(event: Quote | Book | WireBook) -> Top:
    if isinstance(event, Quote):
        return Top(event.ts_recv, event.bid, event.ask, event.last)
    if isinstance(event, WireBook):
        bid, ask = event.best()
        return Top(int(event.ts_recv), bid[0] if bid else None, ask[0] if ask else None)
    return Top(event.ts_recv, event.bids[0].price if event.bids else None, event.asks[0].price if event.asks else None)


class MarketData:
    def __init__(self, bus: Bus, lease: Lease, source: str) -> None:
        self.bulk_bytes = 0
        """What the replication writes in flight put on the connection. It is bounded, so it is no backlog."""
        self._bus = bus
        self._lease = lease
        self._source = source
        self._seqs: dict[str, int] = {}
        self._quotes: dict[str, Quote] = {}
        self._books: dict[str, Book | WireBook] = {}
        self._answers: dict[str, Top] = {}
        self._tapes = Tapes(source, self._admit_subject)
        self._published = metrics.MARKET_EVENTS.labels(source)
        self._dropped = metrics.DROPPED.labels(source, "market")

    async def publish(self, event: Quote | Book | Trade) -> None:
        """Does not yield to the event loop, so a caller with thousands of events in hand should do so itself."""
        if isinstance(event, Trade):
            trade = WireTrade(**event.model_dump(mode="json"))
            return await self.publish_trades([trade], event.ts_recv or time.time_ns())
        symbol = event.symbol
        subject = (subjects.quote if isinstance(event, Quote) else subjects.book)(self._source, symbol)
        if not (seq := self._next_seq(subject)):
            return None
        event = stamp(event, self._source, self._lease.epoch, seq)
        if isinstance(event, Quote):
            self._quotes[symbol] = event
        else:
            self._books[symbol] = event
        if not self._can_send():
            return self._dropped.inc()
        try:
            await self._bus.publish(subject, event.encode())
        except NotPublishedError:
            return self._dropped.inc()
        return self._published.inc()

    async def publish_trades(self, trades: Iterable[WireTrade], ts_recv: int) -> None:
        """Trades that arrived together. Their envelopes are filled in here."""
        source, epoch, received, tapes = self._source, str(self._lease.epoch), str(ts_recv), self._tapes
        messages = []
        for trade in trades:
            if (tape := tapes[trade.symbol]) is None:
                continue
            tape.seq += 1
            trade.source, trade.epoch, trade.seq, trade.ts_recv = source, epoch, str(tape.seq), received
            tape.keep(payload := encode(trade))
            messages.append((tape.subject, payload))
        self._send_together(frames_of(messages), len(messages), ts_recv)

    async def publish_encoded_trades(self, symbols: list[str], trades: list[bytes], ts_recv: int) -> None:
        """Likewise, for trades that are JSON already: `{"price":"1.5","size":"2"}`. Nothing checks it.

        Each has a price, and neither its symbol nor any field of the envelope.
        """
        envelope = envelope_of(self._source, self._lease.epoch, ts_recv)
        frames, count = fastest_frame_trades(self._tapes, symbols, trades, envelope)
        self._send_together(frames, count, ts_recv)

    async def publish_books(self, books: Iterable[WireBook], ts_recv: int) -> None:
        """Likewise books."""
        source, epoch, received, messages = self._source, str(self._lease.epoch), str(ts_recv), []
        for book in books:
            subject = _book_subject(source, book.symbol)
            if seq := self._next_seq(subject):
                book.source, book.epoch, book.seq, book.ts_recv = source, epoch, str(seq), received
                self._books[book.symbol] = book
                messages.append((subject.encode(), encode(book)))
        self._send_together(frames_of(messages), len(messages), ts_recv)

    def _next_seq(self, subject: str) -> int:
        """0 if there are too many subjects for another."""
        seq = self._seqs.get(subject, 0) + 1
        if seq == 1 and not self._admit_subject():
            return 0
        self._seqs[subject] = seq
        return seq

    def _admit_subject(self) -> bool:
        """Whether there is room for another. If not, the event that needs it is counted as dropped."""
        if full := len(self._seqs) + len(self._tapes) >= MAX_SUBJECTS:
            self._dropped.inc()
        return not full

    def _send_together(self, frames: bytes, count: int, ts_recv: int) -> None:
        if not self._can_send() or time.time_ns() - ts_recv > STALE_NS:
            return self._dropped.inc(count)
        try:
            self._bus.publish_frames(frames)
        except NotPublishedError:
            return self._dropped.inc(count)
        return self._published.inc(count)

    def _can_send(self) -> bool:
        return self._lease.unexpired and self._bus.nats.pending_data_size <= MAX_BACKLOG_BYTES + self.bulk_bytes

    def stamped(self, event: EventT) -> EventT:
        """An event for a reply only. Its `seq` is 0, since it is no part of a subject's sequence."""
        return stamp(event, self._source, self._lease.epoch, 0)

    def forget(self) -> None:
        """Drop the quotes and books: without the venue they are no longer the latest."""
        self._quotes.clear()
        self._books.clear()
        self._answers.clear()

    def note_answer(self, symbol: str, answer: Quote | Book) -> None:
        """Keep a price that the venue has just given on request, for the limits. It is not published."""
        if len(self._answers) >= MAX_ANSWERS:
            self._answers.clear()
        self._answers[symbol] = _top(answer)._replace(ts_recv=time.time_ns())

    def tops(self, symbol: str, max_age_ns: int) -> list[Top | Quote]:
        """What is known of the symbol's prices and is no older than this, newest first."""
        oldest, book = time.time_ns() - max_age_ns, self._books.get(symbol)
        known = (self._quotes.get(symbol), _top(book) if book else None, self._answers.get(symbol))
        return sorted((top for top in known if top and top.ts_recv > oldest), key=_received, reverse=True)

    def price_range(self, symbol: str) -> tuple[Decimal, Decimal] | None:
        """The lowest and highest of the symbol's fresh bid, ask and last price, to size an order that has no price."""
        tops = self.tops(symbol, REFERENCE_AGE_NS)
        prices = [price.copy_abs() for top in tops for price in (top.bid, top.ask, top.last) if price]
        return (min(prices), max(prices)) if prices else None

    async def latest_quote(self, query: SymbolQuery) -> Quote:
        """A ready handler for `market.quote`; likewise the two below."""
        if query.symbol not in self._quotes:
            raise RequestError(ErrorCode.NOT_FOUND, f"{self._source} has no quote for {query.symbol}")
        return self._quotes[query.symbol]

    async def latest_book(self, query: BookQuery) -> Book:
        if query.symbol not in self._books:
            raise RequestError(ErrorCode.NOT_FOUND, f"{self._source} has no book for {query.symbol}")
        kept = self._books[query.symbol]
        book = kept.model() if isinstance(kept, WireBook) else kept
        return book.model_copy(update={"bids": book.bids[: query.depth], "asks": book.asks[: query.depth]})

    async def recent_trades(self, query: TradesQuery) -> TradeList:
        recent = tape.recent()[-query.limit :] if (tape := self._tapes.get(query.symbol)) else []
        return TradeList(symbol=query.symbol, trades=list(map(Trade.model_validate_json, recent)))
