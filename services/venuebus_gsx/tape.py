"""Tells new trades from those already seen. The venue's trades have no ids, and each poll overlaps the last. Pure."""

from collections import Counter

from venuebus.models import Message, Trade
from venuebus.models.scalars import EXACT, Timestamp


class Mark(Message):
    """How far one symbol's trades have been published."""

    ts_event: Timestamp | None = None
    """The time of the latest trade."""
    trades: list[str] = []
    """Price and size of each trade at that time; where the venue gives no times, of the whole last poll."""


def advance(mark: Mark, polled: list[Trade]) -> tuple[Mark, list[Trade]]:
    """The mark after a poll, and the trades that lie beyond the old one. Both lists are oldest first.

    Where a new trade cannot be told from an old one, it is left out.
    """
    if not polled:
        return mark, []
    if timed := [trade for trade in polled if trade.ts_event is not None]:
        return _by_time(mark, timed)
    keys = [_key(trade) for trade in polled]
    overlap = next(
        size
        for size in range(min(len(keys), len(mark.trades)), -1, -1)
        if size == 0 or mark.trades[-size:] == keys[:size]
    )
    return Mark(trades=keys), polled[overlap:]


def _by_time(mark: Mark, polled: list[Trade]) -> tuple[Mark, list[Trade]]:
    reached, seen = mark.ts_event or 0, Counter(mark.trades)
    fresh = []
    for trade in polled:
        if trade.ts_event == reached and seen[key := _key(trade)]:
            seen[key] -= 1
        elif (trade.ts_event or 0) >= reached:
            fresh.append(trade)
    if not fresh:
        return mark, []
    latest = fresh[-1].ts_event
    earlier = mark.trades if latest == reached else []
    return Mark(ts_event=latest, trades=earlier + [_key(trade) for trade in fresh if trade.ts_event == latest]), fresh


def _key(trade: Trade) -> str:
    return f"{trade.price.normalize(EXACT)} {trade.size and trade.size.normalize(EXACT)}"
