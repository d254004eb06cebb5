import asyncio
import contextlib

import pytest

from venuebus.bus import layout, reading
from venuebus.bus.alarms import Alarms
from venuebus.bus.connection import Bus
from venuebus.bus.frames import publish_command
from venuebus.config import NatsSettings
from venuebus.errors import NotPublishedError, StoreError, WriteConflictError
from venuebus.runtime.orders.history import pipelined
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


async def test_scan_waits_for_its_node_to_hear_of_the_consumer(store, monkeypatch):
    await store.write("t.a", b"1", after=0)
    publish, unheard = store.bus.publish, list(range(4))

    async def publish_to_nobody_at_first(subject, *arguments, **options):
        if ".MSG.NEXT." in subject and unheard:
            subject = f"nobody.{unheard.pop()}"
        await publish(subject, *arguments, **options)

    monkeypatch.setattr(store.bus, "publish", publish_to_nobody_at_first)
    assert [record.data async for record in reading.scan(store, "T", "t.a")] == [b"1"]
    assert not unheard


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


@pytest.mark.parametrize(
    ("subject", "headers", "reply"),
    [
        ("t.a t.b", None, ""),
        ("t.a 0\r\n\r\nPUB t.b", None, ""),
        ("", None, ""),
        ("t.a", None, "x y"),
        ("t.a", {"a": "b\r\nNats-Rollup: all"}, ""),
        ("t.a", {"a: b": "c"}, ""),
    ],
)
def test_text_cannot_become_protocol(subject, headers, reply):
    with pytest.raises(NotPublishedError):
        publish_command(subject, b"", headers, reply)


async def test_subject_and_headers_beyond_ascii_arrive_as_sent(store):
    await store.write("t.铜", "я".encode(), after=0, headers={"Name": "铜: x"})
    record = await store.last("T", "t.*")
    assert (record.subject, record.data.decode(), record.headers["Name"]) == ("t.铜", "я", "铜: x")


async def test_alarms_ring_in_order_unless_cancelled():
    alarms, rung, done = Alarms(), [], asyncio.Event()
    for delay in (0.02, -1, 0.01):
        slot = alarms.after(delay, alarm := lambda delay=delay: rung.append(delay))
    slot.discard(alarm)
    alarms.after(0.03, done.set)
    await done.wait()
    assert rung == [-1, 0.02]


async def test_alarm_timeout_raises_timeout_but_leaves_a_cancellation_alone():
    alarms = Alarms()

    async def wait(delay):
        with alarms.timeout(delay):
            await asyncio.Future()

    with pytest.raises(TimeoutError):
        await wait(0)
    assert asyncio.current_task().cancelling() == 0
    cancelled = asyncio.create_task(wait(600))
    asyncio.get_running_loop().call_soon(cancelled.cancel)
    await asyncio.wait([cancelled])
    assert cancelled.cancelled()
