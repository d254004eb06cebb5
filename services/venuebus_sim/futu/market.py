"""One stock or two in each of the four markets. Prices are thousandths."""

import random
from dataclasses import dataclass

HONG_KONG = 1


@dataclass
class Stock:
    name: str
    opened: int
    tick: int
    lot: int

    def __post_init__(self) -> None:
        self.last = self.high = self.low = self.opened
        self.volume = 1000 * self.lot
        self.turnover = self.volume * self.opened

    @property
    def bid(self) -> int:
        return self.last - self.tick

    @property
    def ask(self) -> int:
        return self.last + self.tick

    def gears(self, count: int) -> list[dict[str, int]]:
        return [
            {
                "BuyPrice": self.bid - step * self.tick,
                "BuyVol": (5 + step) * self.lot,
                "BuyOrder": 1 + step,
                "SellPrice": self.ask + step * self.tick,
                "SellVol": (6 + step) * self.lot,
                "SellOrder": 2 + step,
            }
            for step in range(count)
        ]

    def wander(self, chance: random.Random) -> None:
        """Stays within 2% of the open, so that an order further off than that never trades."""
        price = self.last + chance.choice((-1, 0, 1)) * self.tick
        if abs(price - self.opened) * 50 <= self.opened:
            self.last, self.high, self.low = price, max(self.high, price), min(self.low, price)
            self.volume += self.lot
            self.turnover += self.lot * price


def listing() -> dict[tuple[int, str], Stock]:
    return {
        (1, "00700"): Stock("腾讯控股", 420_000, 200, 100),
        (1, "00005"): Stock("汇丰控股", 65_000, 50, 400),
        (2, "AAPL"): Stock("苹果", 190_000, 10, 1),
        (3, "600000"): Stock("浦发银行", 10_500, 10, 100),
        (4, "000001"): Stock("平安银行", 12_300, 10, 100),
    }
