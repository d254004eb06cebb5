"""Matching by price and time, against a market that keeps five levels on each side."""

import itertools
import random
from collections.abc import Mapping
from decimal import Decimal

from venuebus.simulation import LedgerEntry
from venuebus_sim.cgate import reference
from venuebus_sim.cgate.market import BOOK_OR_CANCEL, BUY, FINISHED, FOK, IOC, RUNNING, SELL, Market, Order, listed
from venuebus_sim.cgate.reports import ADDED, CANCELLED, DELETE, MOVE, Reports
from venuebus_sim.cgate.streams import Stream

MAX_AMOUNT = 10_000
"""The account has no money for more."""
_QUOTED_LEVELS = 5
_SESSION_DATA_READY = 1
_REFUSALS = {
    3: "Сейчас эта сессия не идёт",
    4: "Торги приостановлены",
    14: "Не найдена заявка для удаления",
    31: "Кросс-сделки запрещены",
    32: "Цена сделки вне лимита",
    34: "Неверный код клиента",
    35: "Ошибка в задании входных параметров",
    39: "Цена не кратна минимальному шагу",
    50: "Не найдена заявка для перестановки",
    53: "Неверное количество",
    82: "Пассивная заявка привела бы к сделке",
    332: "Нехватка средств по лимитам клиента",
    4098: "Инструмента нет в текущей сессии",
    4103: "Заявка FOK не может быть исполнена целиком",
}


class RefusedError(ValueError):
    def __init__(self, code: int) -> None:
        self.code, self.message = code, _REFUSALS.get(code, "Операция отклонена")
        super().__init__(f"the exchange refuses with code {code}: {self.message}")


class Exchange:
    """Changes gather until `commit`, which makes them one transaction in each stream."""

    def __init__(self, streams: Mapping[str, Stream], seed: int) -> None:
        self.streams = streams
        self.reports = Reports(streams)
        self.markets = {market.isin_id: market for market in listed()}
        self.live: dict[int, Order] = {}
        self.ledger: list[Order | LedgerEntry] = []
        self.state = RUNNING
        self.order_ids = itertools.count(2_000_000_000_000_000_001)
        self._chance = random.Random(seed)
        self._disturbed: dict[Market, None] = dict.fromkeys(self.markets.values())
        reference.fixed_rows(streams)
        self._list()
        self.new_session()
        for market in self.markets.values():
            if market.quoted:
                self.enter(Order(market, BUY, market.middle + market.step, 1, IOC))
        self.commit()
        self.reports.snapshot(self.live.values())

    def check(self, order: Order) -> None:
        market = order.market
        matches = market.opposite(order.side).matches(order.price, order.rest)
        for code, wrong in (
            (3, self.state != RUNNING),
            (4, market.state != RUNNING),
            (53, order.rest <= 0),
            (332, order.rest > MAX_AMOUNT),
            (32, abs(order.price - market.settlement) > market.limit),
            (39, order.price % market.step),
            (82, order.kind == BOOK_OR_CANCEL and matches),
            (31, any(other.account == order.account for other, _ in matches)),
            (4103, order.kind == FOK and sum(amount for _, amount in matches) < order.rest),
        ):
            if wrong:
                raise RefusedError(code)

    def place(self, order: Order) -> None:
        self.check(order)
        self.ledger.append(order)
        self.enter(order)

    def enter(self, order: Order, bits: int = 0) -> None:
        self._register(order, bits)
        for passive, amount in order.market.opposite(order.side).matches(order.price, order.rest):
            self._trade(order, passive, amount)
        if order.rest:
            order.market.sides[order.side].add(order)
            self.live[order.id] = order
            if order.kind == IOC:
                self.cancel(order, 0)

    def cancel(self, order: Order, bits: int = DELETE) -> int:
        amount = order.cancelled = order.rest
        self._reduce(order, amount)
        self.reports.order(order, CANCELLED, amount, bits)
        return amount

    def move(self, order: Order, price: Decimal, amount: int, ext_id: int, bits: int = MOVE) -> None:
        self.cancel(order, bits)
        order.price, order.rest, order.ext_id, order.cancelled = price, amount, ext_id, 0
        self.enter(order, bits)

    def fill(self, order: Order, amount: int) -> None:
        """Trade with this order, wherever it is in the queue."""
        other = Order(order.market, BUY + SELL - order.side, order.price, amount, IOC)
        self._register(other, 0)
        self._trade(other, order, amount)

    def set_state(self, state: int, market: Market | None = None) -> None:
        if market:
            market.state = state
            reference.instrument(self.streams, self.reports.session, market)
        else:
            self.state = state
            reference.session(self.streams, self.reports.session, state)

    def list_futures(self, count: int) -> None:
        first = max(self.markets) + 1
        for isin_id in range(first, first + count):
            symbol = f"F{isin_id}-12.26"
            market = Market(isin_id, symbol, f"F{isin_id}", f"Фьючерс {symbol}", Decimal(1000), Decimal(1), False)
            self.markets[isin_id] = market
            reference.instrument(self.streams, self.reports.session, market)

    def new_session(self) -> None:
        """Day orders end. Those with an expiry date are listed again, under new ids."""
        lasting = [order for order in self.live.values() if order.expires]
        for order in list(self.live.values()):
            self.cancel(order, 0)
        reference.session(self.streams, self.reports.session, FINISHED, days_ago=1)
        self.reports.commit()
        self.reports.new_day(self.markets.values())
        self._list()
        for order in lasting:
            order.rest, order.cancelled = order.cancelled, 0
            self.enter(order)
        self.reports.event(_SESSION_DATA_READY, "session_data_ready")
        self.commit()

    def wander(self) -> None:
        market = self._chance.choice([market for market in self.markets.values() if market.quoted])
        if self.state != RUNNING or market.state != RUNNING:
            return
        side = self._chance.choice((BUY, SELL))
        step = market.step if side == BUY else -market.step
        self.enter(Order(market, side, market.middle + step, self._chance.randint(1, 9), IOC))
        if abs(market.middle + step - market.settlement) <= market.limit / 20:
            market.middle += step
        self.commit()

    def commit(self) -> None:
        self.reports.commit()
        for market in list(self._disturbed):
            if market.quoted:
                self._quote(market)
        self._disturbed.clear()
        self.reports.commit()

    def _list(self) -> None:
        self.set_state(RUNNING)
        for market in self.markets.values():
            reference.instrument(self.streams, self.reports.session, market)

    def _register(self, order: Order, bits: int) -> None:
        order.previous_id, order.id, order.amount = order.id, next(self.order_ids), order.rest
        order.first_id = order.first_id or order.id
        self.reports.order(order, ADDED, order.rest, bits)

    def _trade(self, active: Order, passive: Order, amount: int) -> None:
        active.rest -= amount
        active.filled += amount
        passive.filled += amount
        self._reduce(passive, amount)
        self.reports.deal(active, passive, amount)

    def _reduce(self, order: Order, amount: int) -> None:
        order.rest -= amount
        order.market.sides[order.side].shrink(order, amount)
        if not order.rest:
            del self.live[order.id]
        self._disturbed[order.market] = None

    def _quote(self, market: Market) -> None:
        """Put back the levels that have gone, except where one would trade."""
        wanted = {
            (side, market.middle + sign * distance * market.step): 10 * distance
            for side, sign in ((BUY, -1), (SELL, 1))
            for distance in range(1, _QUOTED_LEVELS + 1)
        }
        for level, order in list(market.quotes.items()):
            if order.rest and level not in wanted:
                self.cancel(order)
            if not order.rest:
                del market.quotes[level]
        for (side, price), amount in wanted.items():
            if (side, price) not in market.quotes and not market.opposite(side).matches(price, 1):
                market.quotes[side, price] = Order(market, side, price, amount)
                self.enter(market.quotes[side, price])
