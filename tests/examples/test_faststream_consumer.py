import sys
from itertools import groupby

from tests.examples.programs import EXAMPLES, lines_until, running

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


async def test_event_whose_handler_raises_comes_again_before_later_ones_under_the_roles(trader_url):
    environ = {"NATS_URL": trader_url, "SOURCE": "line", "PYTHONPATH": str(EXAMPLES), "PYTHONDONTWRITEBYTECODE": "1"}
    async with running(sys.executable, "-c", FAILS_ONCE, **environ) as consumer:
        lines = await lines_until(consumer, "order first open")
    assert "OSError: the database is away" in "\n".join(lines)
    assert states(lines) == ["pending", "open"]
