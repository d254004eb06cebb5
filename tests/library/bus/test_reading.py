import asyncio
import contextlib

import pytest

from venuebus.bus import layout, reading
from venuebus.bus.connection import Bus
from venuebus.config import NatsSettings
from venuebus.errors import NotPublishedError, StoreError, WriteConflictError
from venuebus.orders.history import pipelined
from venuebus.testing import eventually

STREAM = layout.Stream("T", ("t.*",))


@pytest.fixture
async def store(bridge):
    await bridge.client.store.ensure(STREAM, bridge.config())
    return bridge.client.store


@pytest.mark.parametrize(("count", "size"), [(0, 1), (500, 1), (1501, 1), (25, 900_000)])
async def test_scan_gives_every_message_once_across_batches(store, count, size):
    for start in range(0, count, 10):
        await pipelined(lambda _: store.write("t.a", b"x" * size, after=None), range(start, min(count, start + 10)))
    await store.write("t.b", b"other", after=None)
    assert [record.position async for record in reading.scan(store, "T", "t.a")] == list(range(1, count + 1))


async def test_follow_goes_on_across_a_server_restart_without_repeats(bridge, store):
    await store.write("t.a", b"1", after=0)
    async with contextlib.aclosing(reading.follow(store, "T", "t.*")) as records:
        assert (await anext(records)).data == b"1"
        waiting = asyncio.create_task(anext(records))
        await bridge.nats.stop()
        await bridge.nats.start()
        await eventually(lambda: store.write("t.a", b"2", after=1))
        assert (await waiting).data == b"2"


async def test_write_that_names_the_wrong_predecessor_is_refused(store):
    await store.write("t.a", b"1", after=0)
    with pytest.raises(WriteConflictError):
        await store.write("t.a", b"2", after=0)


async def test_message_that_would_make_the_server_hang_up_is_refused_here(store):
    with pytest.raises(NotPublishedError, match="exceeds"):
        await store.write("t.a", b"x" * store.bus.nats.max_payload, after=0)
    assert await store.write("t.a", b"x" * store.bus.max_payload, after=0) == 1


async def test_nothing_published_during_an_outage_arrives_later(bridge, store):
    await bridge.nats.stop()
    await eventually(lambda: not store.bus.connected)
    with pytest.raises(NotPublishedError):
        await store.bus.publish("t.a", b"stale")
    await bridge.nats.start()
    assert await eventually(lambda: store.write("t.b", b"fresh", after=0)) == 1


async def test_connect_fails_at_once_and_keeps_the_password_out_of_the_error(bridge):
    await bridge.nats.stop()
    settings = NatsSettings(url=f"nats://me:swordfish@127.0.0.1:{bridge.nats.port}")
    with pytest.raises(StoreError, match=f"cannot connect to NATS at 127.0.0.1:{bridge.nats.port}") as caught:
        async with Bus.connect(settings, "test"):
            pass
    assert "swordfish" not in str(caught.value)
