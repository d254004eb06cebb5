import contextlib
import sqlite3
import sys

from tests.examples.programs import EXAMPLES, ending, lines_until, running
from tests.line_venue import limit_buy
from venuebus.testing import eventually


def consumer(url, path, source="line", durable="copy"):
    program = EXAMPLES / "durable_orders.py"
    return running(sys.executable, program, source, path, f"--durable={durable}", NATS_URL=url)


def copied(path):
    with contextlib.closing(sqlite3.connect(path)) as database:
        return [event for (event,) in database.execute("SELECT event FROM order_events ORDER BY rowid")]


async def journal(bridge):
    return [event.encode().decode() for event in await bridge.journal("line")]


async def test_resumes_in_order_after_a_kill_with_an_event_in_hand(bridge, start_line, tmp_path):
    await start_line()
    path, streams = tmp_path / "orders.db", bridge.client.bus.nats.jetstream()

    async def holds_the_third_event():
        return (await streams.consumer_info("VB_ORDER_line", "copy")).delivered.stream_seq >= 3

    await bridge.client.place("line", limit_buy("a"))
    with contextlib.closing(sqlite3.connect(path)) as obstacle:
        async with consumer(bridge.nats.url, path) as first:
            await lines_until(first, "2 a open")
            obstacle.execute("BEGIN EXCLUSIVE")
            await bridge.client.place("line", limit_buy("b"))
            await eventually(holds_the_third_event)
    await bridge.client.cancel("line", "a")
    async with consumer(bridge.nats.url, path) as second:
        assert await lines_until(second, "5 ") == ["3 b pending", "4 b open", "5 a cancelled"]
    assert copied(path) == await journal(bridge)


async def test_event_that_comes_twice_is_stored_once_under_the_roles(site, trader_url, tmp_path):
    path = tmp_path / "orders.db"
    async with consumer(trader_url, path) as first:
        await lines_until(first, "2 first open")
    await site.operator.cancel("line", "first")
    async with consumer(trader_url, path, durable="from-the-start") as second:
        assert await lines_until(second, "3 ") == ["3 first cancelled"]
    assert len(copied(path)) == 3


async def test_source_without_orders_is_named(bridge, tmp_path):
    async with consumer(bridge.nats.url, tmp_path / "orders.db", source="nowhere") as process:
        code, [line] = await ending(process)
    assert (code, line.split(":")[0]) == (1, "there is no order stream for nowhere")
