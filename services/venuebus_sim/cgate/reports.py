"""What the exchange does, as rows of its streams."""

import itertools
import time
from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from datetime import datetime, timedelta, timezone
from decimal import Decimal
from typing import Any

from venuebus_sim.cgate import schemes
from venuebus_sim.cgate.market import BOOK_OR_CANCEL, BUY, DAY, FOK, IOC, SELL, ZERO, Market, Order
from venuebus_sim.cgate.streams import Stream

MOSCOW = timezone(timedelta(hours=3))
CANCELLED, ADDED, TRADED = 0, 1, 2
KIND_BITS = {DAY: 1 << 0, IOC: 1 << 1, FOK: 1 << 19, BOOK_OR_CANCEL: 1 << 60}
LAST_RECORD, MOVE, DELETE, MASS_DELETE, DISCONNECT = 1 << 12, 1 << 20, 1 << 21, 1 << 22, 1 << 32
ACTIVE_SIDE, PASSIVE_SIDE = 1 << 41, 1 << 42
FEE = Decimal("1.25")


def stamp(name: str = "moment") -> dict[str, Any]:
    now = time.time_ns()
    return {name: datetime.fromtimestamp(now / 1e9, MOSCOW), f"{name}_ns": now}


@dataclass
class Position:
    bought: int = 0
    sold: int = 0
    turnover: Decimal = ZERO
    net: Decimal = ZERO


class Reports:
    def __init__(self, streams: Mapping[str, Stream]) -> None:
        self.streams = streams
        self.session = 7000
        self.last_deal = 1_900_000_000_000_000_000
        self._events = itertools.count(1)
        self._log: list[dict[str, Any]] = []
        self._touched: dict[Market, None] = {}
        self._days: dict[Market, dict[str, Any]] = defaultdict(dict)
        self._slots: dict[tuple[str, Market], dict[tuple[int, Decimal], tuple[int, int]]] = defaultdict(dict)
        self._positions: dict[tuple[str, Market], Position] = defaultdict(Position)

    def order(self, order: Order, action: int, amount: int, bits: int = 0, **trade: Any) -> None:
        self._log.append(self._order_row(order, action, amount, bits) | trade)
        self._touched[order.market] = None

    def deal(self, active: Order, passive: Order, amount: int) -> None:
        self.last_deal += 1
        market, price = passive.market, passive.price
        row = {"sess_id": self.session, "isin_id": market.isin_id, "id_deal": self.last_deal, **stamp()}
        row |= {"xamount": amount, "price": price, "xpos": self._count(market, price, amount)}
        for order, bit in ((passive, PASSIVE_SIDE), (active, ACTIVE_SIDE)):
            side = "buy" if order.side == BUY else "sell"
            row |= {f"public_order_id_{side}": order.id, f"xstatus_{side}": KIND_BITS[order.kind] | bit}
            self.order(order, TRADED, amount, bit, id_deal=self.last_deal, deal_price=price)
            if order.account:
                own = {"private_order_id": order.id, "ext_id": order.ext_id, "code": order.account}
                private = own | {"comment": order.comment, "login": order.login, "fee": FEE * amount}
                row |= {f"{name}_{side}": value for name, value in private.items()}
                self._position(order, price, amount)
        self.streams[schemes.DEALS].put("deal", row)
        if active.account or passive.account:
            self.streams[schemes.TRADE].put("user_deal", row)

    def event(self, kind: int, message: str) -> None:
        row = {"event_id": next(self._events), "sess_id": self.session, "event_type": kind, "message": message}
        self._everywhere("sys_events", row | stamp("server_time"))

    def heartbeat(self, ahead: float = 0) -> None:
        self._everywhere("heartbeat", {"server_time": datetime.now(MOSCOW) + timedelta(seconds=ahead)}, key="only")

    def snapshot(self, orders: Iterable[Order]) -> None:
        """Publish the live orders, with the point in each log from which they go on."""
        rows = [self._order_row(order, ADDED, order.amount) | {"public_init_amount": order.amount} for order in orders]
        for name, log_name in ((schemes.ORDBOOK, schemes.ORDLOG), (schemes.USER_ORDBOOK, schemes.TRADE)):
            stream, log = self.streams[name], self.streams[log_name]
            stream.clear("orders", stream.tables["orders"].rev + 1)
            for row in rows:
                if row["client_code"] or name == schemes.ORDBOOK:
                    stream.put("orders", row)
            bound = {"trades_rev": log.tables["orders_log"].rev, "trades_lifenum": log.life}
            stream.put("info", {"infoID": 1, "publication_state": 1, **bound, **stamp()}, key="only")
            stream.commit()

    def new_day(self, markets: Iterable[Market]) -> None:
        self.session += 1
        self._days.clear()
        self._touched |= dict.fromkeys(markets)

    def commit(self) -> None:
        if self._log:
            self._log[-1]["xstatus"] |= LAST_RECORD
        for row in self._log:
            self.streams[schemes.ORDLOG].put("orders_log", row)
            if row["client_code"]:
                self.streams[schemes.TRADE].put("orders_log", row)
        for market in self._touched:
            self._quote(market)
            for name, depth in schemes.DEPTHS.items():
                self._levels(self.streams[name], market, depth)
        self._log, self._touched = [], {}
        for stream in self.streams.values():
            stream.commit()

    def _everywhere(self, table: str, row: dict[str, Any], key: str | None = None) -> None:
        for stream in self.streams.values():
            if table in stream.tables:
                stream.put(table, row, key)

    def _order_row(self, order: Order, action: int, amount: int, bits: int = 0) -> dict[str, Any]:
        row = {
            "sess_id": self.session,
            "isin_id": order.market.isin_id,
            "xstatus": KIND_BITS[order.kind] | bits,
            "price": order.price,
            "dir": order.side,
            "client_code": order.account,
            "login_from": order.login,
            "comment": order.comment,
            "ext_id": order.ext_id,
            "prevorder_id": order.previous_id,
            **stamp(),
        }
        for name, value in (
            ("order_id", order.id),
            ("amount", amount),
            ("amount_rest", order.rest),
            ("action", action),
        ):
            row[f"public_{name}"] = row[f"private_{name}"] = value
        return row | ({"date_exp": order.expires, "id_ord1": order.first_id} if order.expires else {})

    def _count(self, market: Market, price: Decimal, amount: int) -> int:
        """Add a trade to the day's figures, and return the open interest."""
        day = self._days[market]
        volume: int = day.get("xcontr_count", 0) + amount
        capital = day.get("capital", ZERO) + price * amount
        day |= {
            "open_price": day.get("open_price", price),
            "min_price": min(day.get("min_price", price), price),
            "max_price": max(day.get("max_price", price), price),
            "avr_price": capital / volume,
            "price": price,
            "xamount": amount,
            "xcontr_count": volume,
            "capital": capital,
            "deal_count": day.get("deal_count", 0) + 1,
            "xpos": 2 * volume,
            **stamp("deal_time"),
        }
        return 2 * volume

    def _position(self, order: Order, price: Decimal, amount: int) -> None:
        key = order.account, order.market
        held = self._positions[key]
        held.bought += amount if order.side == BUY else 0
        held.sold += amount if order.side == SELL else 0
        held.turnover += price * amount
        held.net += price * (amount if order.side == BUY else -amount)
        row = {
            "client_code": order.account,
            "isin_id": order.market.isin_id,
            "xpos": held.bought - held.sold,
            "xbuys_qty": held.bought,
            "xsells_qty": held.sold,
            "waprice": held.turnover / (held.bought + held.sold),
            "net_volume_rur": held.net,
            "last_deal_id": self.last_deal,
            "last_quantity": amount,
            "account_type": 2,
        }
        self.streams[schemes.POS].put("position", row, key)

    def _quote(self, market: Market) -> None:
        row = {"sess_id": self.session, "isin_id": market.isin_id, **self._days[market], **stamp("mod_time")}
        for side, name in ((BUY, "buy"), (SELL, "sell")):
            row[f"best_{name}"], row[f"xamount_{name}"] = (market.sides[side].top(1) or [(ZERO, 0)])[0]
        self.streams[schemes.COMMON].put("common", row, market)

    def _levels(self, stream: Stream, market: Market, depth: int) -> None:
        """A level that appears takes the slot of any that has gone, on either side."""
        before = self._slots[stream.name, market]
        wanted = {(side, price): size for side in (BUY, SELL) for price, size in market.sides[side].top(depth)}
        vacated = [before.pop(level)[0] for level in list(before) if level not in wanted]
        base = {"isin_id": market.isin_id, "sess_id": self.session, **stamp()}
        for level, volume in wanted.items():
            if level in before:
                slot, was = before[level]
                if was == volume:
                    continue
            else:
                slot = vacated.pop() if vacated else min(set(range(2 * depth)) - {used for used, _ in before.values()})
            before[level] = slot, volume
            stream.put("orders_aggr", base | {"dir": level[0], "price": level[1], "volume": volume}, (market, slot))
        for slot in vacated:
            if slot % 2:
                stream.delete("orders_aggr", stream.tables["orders_aggr"].id_of((market, slot)))
            else:
                stream.put("orders_aggr", base, (market, slot))
