"""Answers to the five kinds of MarketDataRequest.

The specification shows no successful answer, so the layout is an assumption: entries are numbered from 1 within a
side, trades and candles come newest first, and the five entries of a candle share a number and its opening time.
"""

from collections.abc import Iterable
from decimal import Decimal
from typing import TypeVar

from venuebus_sim.gsx.exchange import Exchange
from venuebus_sim.gsx.market import BUY, SELL, Candle, Print
from venuebus_sim.gsx.switches import Switches
from venuebus_sim.gsx.wire import Fields, Message, plain, timestamp

DEPTH, TRADES, CANDLES, PRICE, LAST_TRADE = map(frozenset, ("01", "2", "4578B", "016", "012"))

T = TypeVar("T")


class _RefusedError(Exception):
    def __init__(self, text: str, reason: str | None = None) -> None:
        self.fields: Fields = [(58, text)]
        self.reason: Fields = [(281, reason)] if reason else []


def answer(request: Message, exchange: Exchange, switches: Switches) -> tuple[str, Fields]:
    """The reply's MsgType and body."""
    try:
        entries = _entries(request, exchange, switches)
    except _RefusedError as refusal:
        return "Y", [*refusal.fields, (262, request[262]), *refusal.reason]
    head = [(55, request[55]), (262, request[262]), (switches.group_counter, str(len(entries)))]
    return "W", head + [field for entry in entries for field in entry]


def _entries(request: Message, exchange: Exchange, switches: Switches) -> list[Fields]:
    symbol, types, depth = request[55], frozenset(request.every(269)), request.count(264) or None
    if switches.market_refusal:
        raise _RefusedError(switches.market_refusal)
    if request[263] != "0":
        raise _RefusedError("only supported subscription request type values:0=Snapshot", "4")
    if request[146] != "1" or len(request.every(55)) != 1:
        raise _RefusedError("only one symbol is allowed")
    if symbol not in exchange.markets:
        raise _RefusedError("symbol is invalid", "0")
    if types not in (DEPTH, TRADES, CANDLES, PRICE, LAST_TRADE) or request.count(267) != len(request.every(269)):
        raise _RefusedError("the market data entry types is error", "8")
    if types == LAST_TRADE and depth != 1:
        raise _RefusedError("the parameter 'MarketDepth' can only be 1")
    market = exchange.markets[symbol]
    candles = market.candles.get(request.count(812) or 0)
    if not market.tape or (types == CANDLES and not candles):
        raise _RefusedError("no market data")
    if types == CANDLES:
        latest = _latest(candles or (), depth, switches)
        return [entry for position, candle in latest for entry in _candle(position, candle, switches)]
    if types in (TRADES, LAST_TRADE):
        return [_trade(position, trade) for position, trade in _latest(market.tape, depth, switches)]
    book = [
        _entry(kind, position, price, size)
        for kind, side in (("0", BUY), ("1", SELL))
        for position, (price, size) in enumerate(exchange.depth(symbol, side)[: depth if types == DEPTH else 1], 1)
    ]
    return book if types == DEPTH else [*book, _entry("6", 1, market.tape[-1].price)]


def _latest(history: Iterable[T], depth: int | None, switches: Switches) -> Iterable[tuple[int, T]]:
    newest_first = list(history)[::-1][:depth]
    return enumerate(newest_first[::-1] if switches.oldest_first else newest_first, 1)


def _trade(position: int, trade: Print) -> Fields:
    return _entry("2", position, trade.price, trade.size, trade.time)


def _candle(position: int, candle: Candle, switches: Switches) -> list[Fields]:
    prices = {"4": candle.open, "5": candle.close, "7": candle.high, "8": candle.low}
    # MDEntryPx is required even for a volume.
    as_price, as_size = (candle.volume, None) if switches.volume_as_price else (Decimal(0), candle.volume)
    entries = [_entry(kind, position, price, None, candle.start) for kind, price in prices.items()]
    return [*entries, _entry("B", position, as_price, as_size, candle.start)]


def _entry(kind: str, position: int, price: Decimal, size: Decimal | None = None, time: float | None = None) -> Fields:
    fields = [(269, kind), (270, plain(price))]
    if size is not None:
        fields.append((271, plain(size)))
    if time is not None:
        fields += zip((272, 273), timestamp(time).split("-"), strict=True)
    return [*fields, (290, str(position))]
