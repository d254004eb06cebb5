"""One symbol's public market: a ladder of other people's orders, the tape and the candles."""

import itertools
import random
from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass
from decimal import Decimal

BUY, SELL = "1", "2"
QUANTITY_STEP = Decimal("0.0001")
CANDLE_MINUTES = (1, 5, 15, 30, 60, 120, 240, 360, 720, 1440, 10080)
BOOK_DEPTH = 20
TAPE_LENGTH = 100
CANDLES_KEPT = 300
_SEEDED_CANDLES = 24
_FIRST_MONDAY = 4 * 86_400


@dataclass(frozen=True)
class Listing:
    price: Decimal
    """The opening bid. The market wanders no further than 2% from it."""
    tick: Decimal
    rung: Decimal
    """The distance between two levels of the ladder."""
    lot: Decimal
    """The size of the best level. The nth holds n lots."""
    trading: bool = True


LISTINGS = {
    "BTC/USD": Listing(Decimal("6300"), Decimal("0.01"), Decimal("0.5"), Decimal("2")),
    "ETH/USD": Listing(Decimal("140"), Decimal("0.01"), Decimal("0.02"), Decimal("50")),
    "XRP/BTC": Listing(Decimal("0.000075"), Decimal("0.00000001"), Decimal("0.00000002"), Decimal("20000")),
    "OLD/USD": Listing(Decimal("10"), Decimal("0.01"), Decimal("0.01"), Decimal("100"), trading=False),
}


@dataclass(frozen=True)
class Print:
    time: float
    price: Decimal
    size: Decimal


@dataclass
class Candle:
    start: int
    open: Decimal
    high: Decimal
    low: Decimal
    close: Decimal
    volume: Decimal


class Market:
    """The spread is always one tick, so the account's own resting orders can never cross each other."""

    def __init__(self, listing: Listing, chance: random.Random, now: float) -> None:
        self.listing = listing
        self.bid = listing.price
        self.tape: deque[Print] = deque(maxlen=TAPE_LENGTH)
        self.candles: dict[int, deque[Candle]] = {minutes: deque(maxlen=CANDLES_KEPT) for minutes in CANDLE_MINUTES}
        self._chance = chance
        if listing.trading:
            self._invent_history(now)

    @property
    def ask(self) -> Decimal:
        return self.bid + self.listing.tick

    def ladder(self, side: str) -> Iterator[tuple[Decimal, Decimal]]:
        """Other people's bids or offers, best first. They are replenished as soon as they trade."""
        best, step = (self.bid, -self.listing.rung) if side == BUY else (self.ask, self.listing.rung)
        levels = ((best + step * index, self.listing.lot * (index + 1)) for index in itertools.count())
        return itertools.takewhile(lambda level: level[0] > 0, levels)

    def record(self, price: Decimal, size: Decimal, now: float) -> None:
        self.tape.append(Print(now, price, size))
        for minutes, candles in self.candles.items():
            start = _candle_start(now, minutes)
            if not candles or candles[-1].start < start:
                candles.append(Candle(start, price, price, price, price, Decimal(0)))
            candle = candles[-1]
            candle.high, candle.low, candle.close = max(candle.high, price), min(candle.low, price), price
            candle.volume += size

    def wander(self, now: float) -> None:
        """Take one random step, perhaps with a trade."""
        step = self.listing.rung * self._chance.randint(-2, 2)
        distance = self.bid + step - self.listing.price
        if abs(distance) > self.listing.price / 50:
            step = -abs(step) if distance > 0 else abs(step)
        self.bid += step
        if self._chance.random() < 0.6:
            self.record(self._chance.choice((self.bid, self.ask)), self._some_size(), now)

    def _some_size(self) -> Decimal:
        return self.listing.lot * self._chance.randint(1, 500) / 1000

    def _invent_history(self, now: float) -> None:
        rung = self.listing.rung
        for minutes, candles in self.candles.items():
            close = self.bid
            for age in range(1, _SEEDED_CANDLES + 1):
                start = _candle_start(now - 10, minutes) - age * minutes * 60
                opening = close + rung * self._chance.randint(-4, 4)
                high, low = max(opening, close) + rung, min(opening, close) - rung
                candles.appendleft(Candle(start, opening, high, low, close, self._some_size() * minutes))
                close = opening
        for age in range(5, 0, -1):
            self.record(self._chance.choice((self.bid, self.ask)), self._some_size(), now - age)


def _candle_start(now: float, minutes: int) -> int:
    return int(now) - (int(now) - _FIRST_MONDAY) % (minutes * 60)
