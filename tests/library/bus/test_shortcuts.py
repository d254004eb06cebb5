"""The short cuts read what nats-py reads, in the same order, however the bytes are cut up."""

import asyncio
import random
from types import SimpleNamespace

import pytest
from nats.aio.client import Client

from venuebus.bus.layout import order_index
from venuebus.bus.shortcuts import Intake
from venuebus.contract.errors import NoReplyError, NoRespondersError, NotPublishedError, StoreRefusedError
from venuebus.testing import eventually

HEADERS = [
    *(None, None, b"NATS/1.0\r\nA: 1\r\n\r\n", b"NATS/1.0\r\nA: b: c d\r\nB-c: 2\r\nA: 3\r\n\r\n"),
    *(b"NATS/1.0 503\r\n\r\n", b"NATS/1.0\r\n\r\n", b"NATS/1.0\r\nA:1 \r\nb c: 2\r\nD: \r\n\r\n"),
    b"NATS/1.0\r\nA: \xff\xc3\xa9\r\n\r\n",
]
PAYLOADS = [b"", b"{}", b"\r\n", b"MSG a 1 2\r\nhi\r\n", b"x" * 300]


def frame(chance):
    if chance.random() < 0.05:
        return b"+OK\r\n"
    headers, payload = chance.choice(HEADERS), chance.choice(PAYLOADS)
    subject, reply = chance.choice([b"a.b", b"7", "é".encode(), b"no"]), chance.choice([b"", b"r.1 ", b"12 "])
    address = b"%b %d %b" % (subject, chance.choice([1, 1, 1, 2, 3]), reply)
    if headers is None:
        return b"MSG %b%d\r\n%b\r\n" % (address, len(payload), payload)
    return b"HMSG %b%d %d\r\n%b%b\r\n" % (address, len(headers), len(headers + payload), headers, payload)


async def read(chunks, pauses, *, short_cut):
    """What subscriptions 1 and 2 get. The first has a taker, which declines the subject `no`."""
    nats, reader, heard = Client(), asyncio.StreamReader(), []

    def hear(message):
        heard.append((message.subject, message.reply, message.data, message.headers))
        return True

    def subscription(sid):
        queue = SimpleNamespace(put_nowait=hear)
        limits = dict.fromkeys(("_received", "_max_msgs", "_pending_size", "_pending_bytes_limit"), 0)
        return SimpleNamespace(_id=sid, _jsi=None, _future=None, _pending_queue=queue, **limits)

    nats._subs = {sid: subscription(sid) for sid in (1, 2)}
    nats._transport = SimpleNamespace(_io_reader=reader, read=reader.read, at_eof=reader.at_eof)
    if short_cut:
        (intake := Intake()).attach(nats)
        intake.divert(nats._subs[1], lambda message: message.subject != "no" and hear(message))
    reading = asyncio.create_task(nats._read_loop())
    for chunk, pause in zip(chunks, pauses, strict=True):
        if pause:
            await asyncio.sleep(0)
        reader.feed_data(chunk)
    await asyncio.sleep(0)
    reading.cancel()
    await reading
    return heard, nats.stats["in_msgs"]


async def test_messages_are_those_that_nats_py_reads_and_in_its_order():
    spared = 0
    for seed in range(300):
        chance = random.Random(seed)
        chunks = []
        for _ in range(8):
            whole = b"".join(frame(chance) for _ in range(chance.randint(1, 3)))
            cut = chance.randrange(len(whole)) if chance.random() < 0.3 else 0
            chunks += filter(None, (whole[:cut], whole[cut:]))
        pauses = [chance.random() < 0.8 for _ in chunks]
        usual, parsed = await read(chunks, pauses, short_cut=False)
        heard, still_parsed = await read(chunks, pauses, short_cut=True)
        assert heard == usual, seed
        spared += parsed - still_parsed
    assert spared > 1000


async def test_taker_that_fails_costs_one_message_and_not_the_connection(bridge):
    bus, heard = bridge.client.bus, []

    def take(message):
        heard.append(int(message.data))
        return True

    subscription = await bus.listen("numbers", take)
    for data in (b"1", b"x", b"2"):
        await bus.publish("numbers", data)
    await eventually(lambda: heard == [1, 2])
    await subscription.unsubscribe()
    await bus.publish("numbers", b"3")
    await bus.sync()
    assert (heard, bus.reconnects) == ([1, 2], 0)


async def test_message_that_is_followed_goes_out_ahead_of_the_next(bridge):
    bus, heard = bridge.client.bus, []
    await bus.listen("pair", lambda message: heard.append(message.data) or True)
    bus.send("pair", b"1", followed=True)
    bus.send("pair", b"2")
    await eventually(lambda: heard == [b"1", b"2"])


async def test_each_request_runs_out_at_its_own_time(bridge):
    bus = bridge.client.bus
    await bus.listen("silent", lambda _: True)
    patient = asyncio.create_task(bus.request("silent", b"", 600))
    hasty = [asyncio.create_task(bus.request("silent", b"", seconds)) for seconds in (0.05, 0.01, 0.03)]
    for request in hasty:
        with pytest.raises(NoReplyError, match="no reply on silent"):
            await request
    assert patient.cancel()


async def test_asker_is_told_once_of_what_it_accepts_or_of_the_failure(bridge):
    bus, told = bridge.client.bus, []

    def answer(message):
        for data in message.data.split():
            bus.send(message.reply, data)
        return True

    def note_and_fail(outcome):
        told.append(outcome if isinstance(outcome, int) else type(outcome))
        raise RuntimeError

    def ask(subject, payload, timeout):
        return bus.ask(subject, payload, timeout, None, lambda reply: int(reply.data), note_and_fail)

    await bus.listen("numbers", answer)
    with pytest.raises(NotPublishedError):
        ask("no subject", b"", 0)
    bus.replies.forget(ask("numbers", b"5", 0))
    ask("numbers", b"0 7 8", 600)
    ask("nobody", b"", 600)
    await eventually(lambda: len(told) == 2)
    assert set(told) == {7, NoRespondersError}
    for _ in range(2):
        ask("numbers", b"0", 0.01)
    await eventually(lambda: told[2:] == [NoReplyError] * 2)


@pytest.mark.parametrize("intruder", [False, True])
async def test_batch_is_stored_where_its_positions_say_even_beside_another_writer(bridge, start_line, intruder):
    await start_line()
    store, stream = bridge.client.store, order_index("line")
    await store.open_inlet(stream, (await store.info(stream.name))["config"], {})
    await store.write_each(stream.name, [("vb.index.line.first", b"first")])
    if intruder:
        await store.write("vb.index.line.other", b"other", after=None)
    messages = [(f"vb.index.line.{number}", b"%d" % number) for number in range(5)]
    positions = await store.write_each(stream.name, messages)
    assert [(await store.at(stream.name, position))[1:3] for position in positions] == messages
    assert isinstance(positions, range) is not intruder


async def test_batch_with_a_refused_message_in_its_midst_is_not_taken_for_stored(bridge, start_line):
    await start_line()
    store, stream = bridge.client.store, order_index("line")
    settings = (await store.info(stream.name))["config"] | {"max_msg_size": 500}
    await store.open_inlet(stream, (await store.call(f"STREAM.UPDATE.{stream.name}", settings))["config"], {})
    await store.write_each(stream.name, [("vb.index.line.first", b"first")])
    with pytest.raises(StoreRefusedError, match="size"):
        await store.write_each(stream.name, [(f"vb.index.line.{size}", b"x" * size) for size in (1, 600, 2)])
