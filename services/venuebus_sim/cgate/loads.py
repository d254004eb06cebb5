"""Rows in bulk. They are packed beforehand, so that releasing them costs the simulator little."""

import asyncio
import functools
import itertools
import random
import time
from dataclasses import dataclass
from datetime import datetime, timedelta
from decimal import Decimal
from typing import Any

from venuebus_sim.cgate import schemes
from venuebus_sim.cgate.exchange import Exchange
from venuebus_sim.cgate.layout import Layout
from venuebus_sim.cgate.market import BUY, SELL, Market
from venuebus_sim.cgate.reports import ACTIVE_SIDE, ADDED, CANCELLED, PASSIVE_SIDE, stamp
from venuebus_sim.cgate.runs import Run
from venuebus_sim.cgate.streams import Stream
from venuebus_sim.cgate.values import field_type

OTHER_ACCOUNT = "AB01999"
_ROWS_PER_TURN = 2000
_TICK = 0.001
"""The event loop would not sleep at all for much less, and the simulator would spin."""
_PRICE = field_type("d16.5")
_SLOTS = 40
_SAMPLES = 5003
_LETTERS = 'абвгдеёжзийклмнопрстуфхцчшщъыьэюяАБВ№«»abcXYZ0123 -"\\\t'


@dataclass(frozen=True)
class Load:
    stream: Stream
    layout: Layout
    rows: range
    records: Run
    transaction: int

    async def release(self, rate: float | None) -> None:
        """Commit it, at `rate` rows a second or as fast as can be."""
        began, size, table = time.monotonic(), self.transaction, self.stream.tables[self.layout.name]
        at, most = 0, max(1, _ROWS_PER_TURN // size)
        while at < len(self.records):
            early = began + at / rate - time.monotonic() if rate else 0
            await asyncio.sleep(max(early, _TICK) if early > 0 else 0)
            due = 1 + int((time.monotonic() - began) * rate - at) // size if rate else most
            end = at + size * min(max(due, 1), most)
            records = self.records[at:end]
            if table.layout is not self.layout:
                records = Run.of(list(map(table.layout.converter(self.layout), records)))
            self.stream.append(self.layout.name, self.rows[at:end], records, size)
            at = end


def orders_log(exchange: Exchange, stream: Stream, market: Market, count: int, transaction: int) -> Load:
    """Orders of another account, each added and then cancelled. They never reach the book."""
    ids = list(itertools.islice(exchange.order_ids, (count + 1) // 2))
    amounts = range(1, 98)
    varying: dict[str, Any] = {"price": _twice(itertools.cycle(_prices(market))), "dir": _cycle(BUY, BUY, SELL, SELL)}
    for view in ("public", "private"):
        varying[f"{view}_order_id"] = _twice(ids)
        varying[f"{view}_amount"] = _twice(itertools.cycle(amounts))
        varying[f"{view}_amount_rest"] = _cycle(*(rest for amount in amounts for rest in (amount, 0)))
        varying[f"{view}_action"] = _cycle(ADDED, CANCELLED)
    same = {"isin_id": market.isin_id, "xstatus": 1, "client_code": OTHER_ACCOUNT}
    return _pack(exchange, stream, "orders_log", count, transaction, same, varying)


def deals(exchange: Exchange, markets: list[Market], count: int, transaction: int) -> Load:
    """Trades with consecutive ids, in each market by turns. They leave the book and the day's figures alone."""
    first = exchange.reports.last_deal + 1
    exchange.reports.last_deal += count
    varying = {
        "id_deal": range(first, first + count),
        "isin_id": _cycle(*(market.isin_id for market in markets)),
        "price": itertools.cycle(itertools.chain.from_iterable(zip(*map(_prices, markets), strict=True))),
        "xamount": _cycle(*range(1, 98)),
        "xstatus_buy": _cycle(1 | ACTIVE_SIDE, 1 | PASSIVE_SIDE),
        "xstatus_sell": _cycle(1 | PASSIVE_SIDE, 1 | ACTIVE_SIDE),
    }
    return _pack(exchange, exchange.streams[schemes.DEALS], "deal", count, transaction, {}, varying)


@functools.cache
def sample_records() -> list[bytes]:
    """Rows of the sampler's table, with random values over each type's whole range, and a tenth of them NULL."""
    [layout], chance = schemes.STREAMS[schemes.SAMPLER], random.Random(1)
    own = layout.fields[3:]
    rows = (
        {name: _random(chance, kind) if chance.random() > 0.1 else None for name, kind, _ in own}
        for _ in range(_SAMPLES)
    )
    return list(map(layout.record, rows))


def samples(stream: Stream, count: int, transaction: int) -> Load:
    """Each row is the one of `sample_records` that its id gives, counting round and round."""
    table, models = stream.tables["sample"], sample_records()
    rows = table.take_ids(count)
    records = Run.of([row.to_bytes(8, "little") + models[row % len(models)][8:] for row in rows])
    [layout] = schemes.STREAMS[schemes.SAMPLER]
    return Load(stream, layout, rows, records.restamped(table.rev + 1), transaction)


def shuffle_levels(exchange: Exchange, market: Market, chance: random.Random, count: int, transaction: int) -> None:
    """Rewrite slots at random. Each has prices of its own, so no two hold one level and the book is never crossed."""
    stream = exchange.streams[schemes.AGGR]
    for done in range(1, count + 1):
        slot, side, roll = chance.randrange(_SLOTS), chance.choice((BUY, SELL)), chance.random()
        key = "shuffled", market, slot
        distance = (1 + slot + _SLOTS * chance.randrange(3)) * market.step
        row = {
            "isin_id": market.isin_id,
            "sess_id": exchange.reports.session,
            "dir": side,
            "price": market.settlement + (distance if side == SELL else -distance),
            "volume": 0 if roll < 0.3 else chance.randint(1, 500),
            **stamp(),
        }
        if roll < 0.1:
            stream.delete("orders_aggr", stream.tables["orders_aggr"].id_of(key))
        else:
            stream.put("orders_aggr", {} if roll < 0.2 else row, key)
        if done % transaction == 0:
            stream.commit()
    stream.commit()


def _pack(
    exchange: Exchange,
    stream: Stream,
    name: str,
    count: int,
    transaction: int,
    same: dict[str, Any],
    varying: dict[str, Any],
) -> Load:
    table, now = stream.tables[name], stamp()
    rows, revisions = table.take_ids(count), range(table.rev + 1, table.rev + 1 + count)
    same = {**same, **now, "sess_id": exchange.reports.session}
    varying = {**varying, "replID": rows, "moment_ns": itertools.count(now["moment_ns"])}
    return Load(stream, table.layout, rows, Run.of(table.layout.records(revisions, same, varying)), transaction)


def _random(chance: random.Random, kind: str) -> object:
    if kind[0] in "iu":
        bits = 8 * int(kind[1])
        return chance.getrandbits(bits) - (2 ** (bits - 1) if kind[0] == "i" else 0)
    if kind[0] in "ds":
        precision, scale = map(int, kind[1:].split("."))
        return f"{chance.choice('+-')}{chance.randrange(10 ** chance.randint(1, precision))}e-{scale}"
    if kind == "f":
        return chance.uniform(-1, 1) * 10 ** chance.randint(-4, 9)
    if kind == "t":
        return datetime.fromisoformat("2026-01-01") + timedelta(milliseconds=chance.randrange(10**11))
    length = chance.randint(1, int(kind[1:] or 1))
    return chance.randbytes(length) if kind[0] in "bz" else "".join(chance.choices(_LETTERS, k=length))


def _prices(market: Market) -> list[bytes]:
    return _ladder(market.settlement, market.step)


@functools.lru_cache(64)
def _ladder(middle: Decimal, step: Decimal) -> list[bytes]:
    return [_PRICE.encode(middle + ticks * step) for ticks in range(-100, 101)]


def _cycle(*values: object) -> "itertools.cycle[object]":
    return itertools.cycle(values)


def _twice(values: Any) -> "itertools.chain[object]":
    return itertools.chain.from_iterable(zip(*itertools.tee(values), strict=True))
