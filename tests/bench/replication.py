"""CGate's rows into JetStream and out to a replica, and orders while a stream is busy."""

import contextlib
import itertools
import statistics
import time

from tests.bench.figures import Figure, require
from tests.bench.orders import Caller, baseline
from tests.bench.streams import ORDERS_LOG, Load, exchange, floor, needs_compiler
from venuebus import Replica
from venuebus.contract import subjects
from venuebus_sim.cgate import loads, schemes

RESTING = {"symbol": "RTS-12.26", "side": "buy", "quantity": "1", "price": "105000"}
BASELINE = "nats-py publish_async, a message a row"
BUSY_SECONDS = 2


def samples():
    """Each cell is held to the simulator's own reading of it."""
    [layout] = schemes.STREAMS[schemes.SAMPLER]
    models = [list(layout.decode(record).values())[2:] for record in loads.sample_records()]

    def count(_columns, rows):
        return sum(row[2:] == models[int(row[0]) % len(models)] for row in rows)

    return Load("samples", schemes.SAMPLER, layout.name, count)


async def replicated(replica, load, count, catching_up):
    """Rows a second, for a replica that has fallen behind by so many rows."""
    started = time.perf_counter()
    await catching_up
    elapsed, table = time.perf_counter() - started, replica[load.table]
    rows, right = (list(row.values()) for row in table), 0
    while some := list(itertools.islice(rows, 500)):
        right += load.count(table.columns, some)
    require(right == len(table) == count, "the replica has a wrong or missing row")
    return count / elapsed


async def follow(replica, load, count):
    async with contextlib.aclosing(replica.changes()) as changes:
        async for _ in changes:
            if len(replica[load.table]) >= count:
                return


async def storing(moex, load, name, rounds, scale):
    written = Figure(f"Replication, {name} stored", "/s", BASELINE, 15, 30)
    synced = Figure(f"Replica.sync, {name}", "/s", "the writer", 1)
    followed = Figure(f"Replica.changes, {name}, with their cells", "/s", "the writer")
    one, other = (Replica(moex.rig.client, "moex", load.stream) for _ in range(2))
    count = scale(300_000)
    await moex.store_rows(scale(10_000), load)
    for _ in range(rounds):
        await moex.forget(load)
        await one.sync()
        await other.sync()
        rate = await moex.store_rows(count, load)
        written.add(rate, await floor(moex.rig, "rows", scale(20_000)))
        synced.add(await replicated(one, load, count, one.sync()), rate)
        followed.add(await replicated(other, load, count, follow(other, load, count)), rate)
    return [written, synced, followed]


async def busy_orders(moex, rate, rounds, scale):
    """The bare pipeline shares only NATS and the cores with the load, so its figure shows what those alone cost."""
    ours = Figure("Order round trip, 99th percentile under load", "ms", "its own median when idle", 3, 2)
    bare = Figure("The bare pipeline's, beside the same load", "ms", "its own median when idle")
    product = Caller(moex.rig, subjects.request("moex", "order.place"), RESTING, {"state": "open"})
    sides = (ours, product), (bare, await baseline(moex.rig))
    await product.median(100)
    for figure, caller in sides * rounds:
        times = []

        async def place_orders(releasing, caller=caller, times=times):
            while not releasing.done() or len(times) < 2:
                times += await caller.milliseconds(10)

        await moex.forget(ORDERS_LOG)
        await moex.store_rows(scale(int(rate * BUSY_SECONDS)), rate=rate, meanwhile=place_orders)
        figure.add(statistics.quantiles(times, n=100, method="inclusive")[98], await caller.median(scale(300)))
    return ours, bare


@needs_compiler
async def replication(rounds, scale):
    every_type = samples()
    async with exchange([ORDERS_LOG.stream, every_type.stream], trades=True) as moex:
        await moex.rig.peer("publishers", moex.rig.nats.url)
        usual = await storing(moex, ORDERS_LOG, "orders_log rows", rounds, scale)
        others = await storing(moex, every_type, "rows of every field type", rounds, scale)
        return [*usual, *others, *await busy_orders(moex, usual[0].summary()["product"] / 2, rounds, scale)]
