import sys
from itertools import groupby

from tests.examples.programs import EXAMPLES, ending, lines_until, running

PROGRAM = EXAMPLES / "faststream_consumer.py"
FAILS_ONCE = """
import asyncio, faststream_consumer as example
handle = example.handle
async def fail(order):
    example.handle = handle
    raise OSError("the database is away")
example.handle = fail
asyncio.run(example.app.run())
"""
CRASHES = """
import asyncio, os, faststream_consumer as example
async def crash(order):
    os._exit(7)
example.handle = crash
asyncio.run(example.app.run())
"""
IMPORTABLE = {"PYTHONPATH": str(EXAMPLES), "PYTHONDONTWRITEBYTECODE": "1"}


def states(lines):
    """An event whose acknowledgement is slow may come twice in a row."""
    return [line.split()[2] for line, _ in groupby(line for line in lines if line.startswith("order "))]


async def test_prints_quotes_and_orders_and_leaves_the_journal_as_it_was(bridge, gsx):
    streams, showcase = bridge.client.bus.nats.jetstream(), gsx.showcase("gsx")
    before = (await streams.stream_info("VB_ORDER_gsx")).config
    async with running(sys.executable, PROGRAM, NATS_URL=bridge.nats.url) as consumer:
        *_, quote = await lines_until(consumer, f"quote {showcase.symbol} ")
        assert float(quote.split()[3]) < float(quote.split()[5])
        await bridge.client.place("gsx", {**showcase.resting_order, "client_order_id": "a"})
        await bridge.client.cancel("gsx", "a")
        lines = await lines_until(consumer, "order a cancelled")
    assert states(lines) == [event.state for event in await bridge.journal("gsx")]
    assert (await streams.stream_info("VB_ORDER_gsx")).config == before


async def test_event_comes_again_in_its_turn_after_a_crash_and_an_error_under_the_roles(trader_url):
    environ = {"NATS_URL": trader_url, "SOURCE": "line", **IMPORTABLE}
    async with running(sys.executable, "-c", CRASHES, **environ) as consumer:
        assert (await ending(consumer))[0] == 7
    async with running(sys.executable, "-c", FAILS_ONCE, **environ) as consumer:
        lines = await lines_until(consumer, "order first open")
    assert "OSError: the database is away" in "\n".join(lines)
    assert states(lines) == ["pending", "open"]
