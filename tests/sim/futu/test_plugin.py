"""The simulator's quirks, seen from a bare socket."""

import asyncio
import contextlib
import json

import pytest

from venuebus.simulation import SimulatorOptions
from venuebus_sim.futu import Futu2016Simulator, FutuSimulator
from venuebus_sim.futu.wire import Splitter

ORDER = {"Cookie": "7", "OrderSide": "1", "Price": "450000", "Qty": "100", "StockCode": "00700"}
STOCK = {"Market": "1", "StockCode": "00700"}


class Peer:
    def __init__(self, reader, writer):
        self.reader, self.writer = reader, writer

    def send(self, protocol, params):
        self.writer.write(json.dumps({"Protocol": str(protocol), "Version": "1", "ReqParam": params}).encode() + b"\n")

    async def read(self):
        return json.loads(await self.reader.readuntil(b"\n\r\n\r\n"))

    async def ask(self, protocol, params):
        self.send(protocol, params)
        return await self.read()


@pytest.fixture
async def serve(tmp_path):
    async with contextlib.AsyncExitStack() as stack:

        async def serve(simulator):
            venue = simulator(SimulatorOptions(tmp_path, still=True))
            await venue.start()
            stack.push_async_callback(venue.stop)
            peers = [Peer(*await asyncio.open_connection("127.0.0.1", venue.port)) for _ in range(2)]
            for peer in peers:
                stack.callback(peer.writer.close)
                await peer.ask(1001, STOCK)
            return venue, *peers

        yield serve


async def test_2015_ignores_env_type_sells_on_side_1_and_pushes_to_everyone(serve):
    venue, peer, other = await serve(FutuSimulator)
    reply = await peer.ask(6003, ORDER | {"OrderTypeHK": "0", "EnvType": "1"})
    assert reply["RetData"] == {"Cookie": "7", "LocalID": "100001", "SvrResult": "0"}
    assert await peer.read() == await other.read()
    assert (venue.ledger()[0].side, venue.plugin.broker.ledger[0].paper) == ("sell", False)


async def test_bad_requests_get_no_reply_and_a_quote_error_names_no_stock(serve):
    _, peer, _ = await serve(FutuSimulator)
    peer.writer.write(b'{\n"Protocol":"1001"\n}\n')
    peer.send(6008, {"Cookie": "1"})
    peer.send(6003, ORDER | {"Cookie": "0"})
    reply = await peer.ask(1001, STOCK | {"Market": 1})
    assert (reply["Protocol"], reply["ErrCode"], "RetData" in reply) == ("1001", "402", False)
    assert (await peer.ask(1002, STOCK))["RetData"]["GearArr"] == []


async def test_2016_unlocks_one_connection_pushes_nothing_and_limits_the_rate(serve):
    venue, peer, other = await serve(Futu2016Simulator)
    await venue.inject("rate_limit", requests=5, seconds=3600)
    order = ORDER | {"OrderType": "0", "EnvType": "0"}
    await peer.ask(6006, {"Cookie": "1", "Password": venue.sources()["futu_2016"]["password"]})
    assert (await other.ask(6003, order))["ErrCode"] == "400"
    assert (await peer.ask(6003, order))["ErrCode"] == "0"
    assert (await peer.ask(6003, ORDER | {"OrderTypeHK": "0", "EnvType": "0"}))["RetData"]["SvrResult"] == "-1"
    listed = (await peer.ask(6008, {"Cookie": "2", "EnvType": "0"}))["RetData"]["HKOrderArr"]
    assert [(row["Status"], row["Qty"]) for row in listed] == [("22", "100"), ("1", "100"), ("22", "0")]
    assert (await peer.ask(6003, order))["ErrCode"] == "405"


def test_terminator_that_opens_a_read_glues_two_requests():
    assert Splitter().feed(b"a" * 1024 + b"\r\nb\r\nc\r\n") == [b"a" * 1024 + b"b", b"c"]


async def test_unknown_fault_or_argument_is_refused_with_the_choices(tmp_path):
    venue = FutuSimulator(SimulatorOptions(tmp_path))
    with pytest.raises(ValueError, match="swallow_order"):
        await venue.inject("nonsense")
    with pytest.raises(ValueError, match="venue_order_id, quantity"):
        await venue.inject("fill", order="1")
    with pytest.raises(ValueError, match="whole number"):
        await venue.inject("fill", venue_order_id="NaN")
