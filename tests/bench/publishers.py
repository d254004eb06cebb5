"""The baselines that publish. Each reads a count from a request, sends that many, and replies when it has."""

import asyncio
import json
import sys
import time
from decimal import Decimal

import nats
import uvloop
from faststream.nats import NatsBroker

from venuebus.models import Trade

TRADES = "floor.trade.RTS-12.26"
TRADE = {"source": "moex", "epoch": 1797627279798, "ts_recv": 2**60, "ts_event": 2**60, "symbol": "RTS-12.26"}
TRADE |= {"price": Decimal("110000.00000"), "size": Decimal(7), "side": "buy", "trade_id": "2000000001"}
ROW = json.dumps(["1000000", "1000000", "0", "9000000001", 7001, 1, "7", "7", "110000.00000", "AB01999"] * 2).encode()


async def main(url):
    broker = NatsBroker(url, logger=None)
    connection = await broker.connect()
    plain = await nats.connect(url)
    stream = plain.jetstream()
    await stream.add_stream(name="FLOOR", subjects=["floor.rows"])
    trade = Trade(**TRADE)

    async def rows(count):
        acknowledgements = [await stream.publish_async("floor.rows", ROW) for _ in range(count)]
        await stream.publish_async_completed()
        return len({acknowledgement.result().seq for acknowledgement in acknowledgements})

    async def faststream(count):
        for number in range(count):
            await broker.publish(trade, TRADES)
            if not number % 256:
                await asyncio.sleep(0)
        await connection.flush()
        return count

    async def bare(count):
        payload = trade.encode()
        for number in range(count):
            await plain.publish(TRADES, payload)
            if not number % 256:
                await asyncio.sleep(0)
        await plain.flush()
        return count

    async def run(message):
        job = {"rows": rows, "faststream": faststream, "bare": bare}[message.subject.rpartition(".")[2]]
        started = time.perf_counter()
        done = await job(int(message.data))
        await message.respond(json.dumps([done, time.perf_counter() - started]).encode())

    control = await nats.connect(url)
    await control.subscribe("floor.run.*", cb=run)
    await control.flush()
    await control.flush()
    print("ready", flush=True)
    await asyncio.Future()


if __name__ == "__main__":
    uvloop.run(main(sys.argv[1]))
