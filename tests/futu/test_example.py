import asyncio
import sys
from pathlib import Path

import pytest

from venuebus.simulation import SimulatorOptions
from venuebus_sim.futu import Futu2016Simulator, FutuSimulator
from venuebus_sim.gsx import GsxSimulator

EXAMPLE = Path(__file__).parents[2] / "examples" / "quotes_and_order.py"


@pytest.mark.parametrize("simulator", [GsxSimulator, FutuSimulator, Futu2016Simulator])
async def test_one_consumer_prints_quotes_and_trades_on_each_venue(simulator, bridge, tmp_path):
    venue = simulator(SimulatorOptions(tmp_path / "venue"))
    await venue.start()
    try:
        [(source, table)] = venue.sources().items()
        await bridge.start(source, table)
        order = venue.showcase(source).resting_order
        terms = ["--id=first", f"--quantity={order['quantity']}", f"--price={order['price']}", "--quotes=2"]
        command = [sys.executable, EXAMPLE, source, order["symbol"], *terms, f"--nats={bridge.nats.url}"]
        process = await asyncio.create_subprocess_exec(*command, stdout=asyncio.subprocess.PIPE)
        output, _ = await process.communicate()
    finally:
        await venue.stop()
    assert process.returncode == 0
    *quotes, placed, cancelled = (line.split() for line in output.decode().splitlines())
    assert [(words[0], float(words[2]) < float(words[4])) for words in quotes] == [(order["symbol"], True)] * 2
    assert (placed[6], cancelled[6]) == ("open", "cancelled")
    assert [(entry.side, entry.state) for entry in venue.ledger()] == [("buy", "cancelled")]
