"""An order's round trip through router, adapter, journal and venue."""

import asyncio
import contextlib
import itertools
import json
import secrets
import statistics
import time

import aiohttp

from tests.bench import bare
from tests.bench.deployment import match_journal
from tests.bench.figures import Figure, require
from tests.bench.rig import rig
from venuebus.bus import layout
from venuebus.contract import subjects
from venuebus.testing import eventually

IN_FLIGHT = 64
BUY = {"symbol": "BTC/USD", "side": "buy", "quantity": "0.1", "price": "6300.5"}
SELL, OPEN = BUY | {"side": "sell"}, {"state": "open"}
BARE = "bare nats-py pipeline"
EVERY_LIMIT = {"max_quantity": "100000", "max_notional": "1000000000", "multiplier": "1", "max_position": "100000"}
EVERY_LIMIT |= {"price_band": "0.05", "orders_per_second": 1_000_000, "max_live_orders": 50_000}


class Caller:
    """Plain nats-py for the product and the baseline alike. Replies are checked once the clock has stopped."""

    def __init__(self, running, subject, fields, expected, connection=None):
        self.request = (connection or running.caller).request
        self.subject = subject
        self.template = json.dumps({"client_order_id": "%s"} | fields).encode()
        self.expected = expected
        self.sent = 0
        own = secrets.token_hex(6).encode()
        self._names = (b"%b-%07d" % (own, number) for number in itertools.count())
        self._replies = []

    async def call(self):
        name = next(self._names)
        self._replies.append((name, (await self.request(self.subject, self.template % name, 30)).data))

    def check(self):
        for name, data in self._replies:
            reply = json.loads(data)
            order = reply.get("result", reply)
            wanted = {"client_order_id": name.decode()} | self.expected
            require(wanted.items() <= order.items(), f"a wrong reply: {data[:300]}")
        self.sent += len(self._replies)
        self._replies.clear()

    async def milliseconds(self, count):
        times = []
        for _ in range(count):
            started = time.perf_counter()
            await self.call()
            times.append((time.perf_counter() - started) * 1000)
        self.check()
        return times

    async def median(self, count):
        return statistics.median(await self.milliseconds(count))

    async def rate(self, count):
        turns = iter(range(count))

        async def lane():
            for _ in turns:
                await self.call()

        started = time.perf_counter()
        await asyncio.gather(*(lane() for _ in range(IN_FLIGHT)))
        elapsed = time.perf_counter() - started
        self.check()
        return count / elapsed


@contextlib.asynccontextmanager
async def trading(environ=None, *, deployed=False, **settings):
    """A rig with GSX, and a caller whose every order is filled."""
    async with rig(environ, deployed=deployed) as running:
        table = json.loads(await running.peer("fix_venue", running.folder / "venue"))
        await running.service("gsx", table | settings, environ)
        caller = Caller(
            running, subjects.request("gsx", "order.place"), BUY, {"state": "filled", "filled_quantity": "0.1"}
        )
        await caller.rate(300)
        yield running, caller
        stored = (await running.client.store.info(layout.orders("gsx").name))["state"]["messages"]
        require(stored >= 2 * caller.sent, f"the journal has {stored} events for {caller.sent} orders")


async def baseline(running):
    """A caller of the bare pipeline, on the rig's NATS."""
    url = running.table("bare")["url"]
    await asyncio.gather(
        running.peer("bare", "adapter", url, await running.peer("bare", "echo")), running.peer("bare", "router", url)
    )
    connection = await running.connect("bare")
    if running.deployed:
        await match_journal(running, connection, "BARE")
    floor = Caller(running, bare.SUBJECT, BUY, BUY, connection)
    await floor.rate(300)
    return floor


async def latency(label, product, floor, rounds, count):
    figure = Figure(f"Order round trip, median, {label}", "ms", BARE, 1.4, 1.1)
    for _ in range(rounds):
        figure.add(await product.median(count), await floor.median(count))
    return figure


async def throughput(label, product, floor, rounds, count):
    figure = Figure(f"Orders a second, {IN_FLIGHT} in flight, {label}", "/s", BARE, 0.6, 0.9)
    for _ in range(rounds):
        figure.add(await product.rate(count), await floor.rate(count))
    return figure


async def round_trip(rounds, scale):
    async with trading() as (running, product):
        floor = await baseline(running)
        resting = Caller(running, product.subject, SELL, OPEN)
        return [
            await latency("gsx", product, floor, rounds, scale(250)),
            # Long enough to include the adapter's checkpoints and its index writes.
            await throughput("gsx, filled", product, floor, rounds, scale(3000)),
            await throughput("gsx, resting", resting, floor, rounds, min(scale(1500), 40_000 // rounds)),
        ]


async def deployed(rounds, scale):
    label = "gsx, as deployed"
    async with trading(deployed=True) as (running, product):
        floor = await baseline(running)
        return [
            await latency(label, product, floor, rounds, scale(60)),
            await throughput(label, product, floor, rounds, scale(700)),
        ]


async def limits(rounds, scale):
    """Two bridges side by side, each with 10,000 live orders: one with every limit on, and one with none."""
    figure = Figure("Order round trip, every limit on, 10,000 live orders", "ms", "no limits", 1.05)
    async with trading(limits=EVERY_LIMIT) as (running, limited), trading(limits={}) as (free_rig, free):
        for each in (running, free_rig):
            await Caller(each, free.subject, SELL, OPEN).rate(scale(10_000))
        for _ in range(rounds):
            # In short turns, since the difference that is looked for is smaller than a machine's drift.
            turns = [[await caller.median(scale(50)) for caller in (limited, free)] for _ in range(4)]
            figure.add(*map(statistics.median, zip(*turns, strict=True)))
        for name, terms in {"price_band": {"price": "7000"}, "max_position": {"quantity": "100000"}}.items():
            reply = await running.caller.request(
                limited.subject, json.dumps(BUY | terms | {"client_order_id": name}).encode(), 30
            )
            require(f"limits.{name}".encode() in reply.data, f"{name} was not on: {reply.data[:300]}")
    return [figure]


async def tracing(rounds, scale):
    figures = []
    async with trading() as (running, plain):
        endpoint = await running.peer("otlp_sink")
        for share, label in ((1, "every request"), (0.01, "1% of requests")):
            environ = {"OTEL_EXPORTER_OTLP_ENDPOINT": endpoint, "OTEL_BSP_SCHEDULE_DELAY": "500"}
            environ |= {"OTEL_TRACES_SAMPLER": "parentbased_traceidratio", "OTEL_TRACES_SAMPLER_ARG": str(share)}
            figures.append(figure := Figure(f"Order round trip, tracing {label}", "ms", "without tracing"))
            before = await _exported(endpoint)
            async with trading(environ) as (_, traced):
                for _ in range(rounds):
                    figure.add(await traced.median(scale(120)), await plain.median(scale(120)))

                async def spans_arrived(before=before):
                    await traced.median(50)
                    return await _exported(endpoint) > before

                await eventually(spans_arrived, "spans to be exported")
    return figures


async def _exported(endpoint):
    async with aiohttp.ClientSession() as http, http.get(endpoint) as response:
        return int(await response.text())


async def growth(rounds, scale):
    """Two bridges side by side, one with ten times as much behind it."""
    history = Figure("Order round trip, 10× the stored history", "ms", "a tenth of it", 1.15)
    live = Figure("Order round trip, 10× the live orders", "ms", "a tenth of them", 1.15)
    memory = {
        name: Figure(f"Peak memory, {name}, 10× the orders", "MB", "a tenth of them", 1.15)
        for name in ("router", "gsx")
    }
    async with trading() as (short_rig, short), trading() as (long_rig, long):

        async def compare(figure):
            for _ in range(rounds):
                turns = [[await caller.median(scale(20)) for caller in (long, short)] for _ in range(5)]
                figure.add(*map(statistics.median, zip(*turns, strict=True)))

        await asyncio.gather(short.rate(scale(2500)), long.rate(scale(25_000)))
        for name, figure in memory.items():
            figure.add(long_rig.peak_megabytes(name), short_rig.peak_megabytes(name))
        await compare(history)
        for running, count in ((short_rig, 1000), (long_rig, 10_000)):
            await Caller(running, short.subject, SELL, OPEN).rate(scale(count))
        await compare(live)
    return [history, live, *memory.values()]
