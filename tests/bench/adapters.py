"""The order figures for each of the other trading adapters, in turn on one rig."""

import contextlib
import json

from tests.bench import prepared, prepared_cgate
from tests.bench.orders import BUY, OPEN, Caller, baseline, latency, throughput
from tests.bench.rig import rig
from venuebus.contract import subjects
from venuebus.simulation import SimulatorUnavailableError
from venuebus_sim.cgate.library import ensure_library


async def fix(running, _stack):
    return json.loads(await running.peer("fix_venue", running.folder / "fix", "fix")), BUY, {"state": "filled"}


async def futu(running, _stack):
    return json.loads(await running.peer("prepared", "futu", running.folder)), prepared.ORDER, OPEN


async def opend(running, _stack):
    return json.loads(await running.peer("prepared", "opend", running.folder)), prepared.ORDER, OPEN


async def cgate(running, _stack):
    # Here, since only this process can tell its caller that there is no compiler.
    ensure_library(running.folder / "cgate")
    return json.loads(await running.peer("prepared_cgate", running.folder)), prepared_cgate.ORDER, OPEN


@contextlib.asynccontextmanager
async def trading_on(running, venue):
    """A caller for a source that is named after its adapter, and is stopped afterwards."""
    name = venue.__name__
    async with contextlib.AsyncExitStack() as stack:
        table, order, expected = await venue(running, stack)
        await running.service(name, table)
        stack.callback(running.services[name].kill)
        caller = Caller(running, subjects.request(name, "order.place"), order, expected)
        await caller.rate(300)
        yield caller


async def round_trips(rounds, scale):
    figures = []
    async with rig() as running:
        floor = await baseline(running)
        for venue in (fix, futu, opend, cgate):
            try:
                async with trading_on(running, venue) as product:
                    figures.append(await latency(venue.__name__, product, floor, rounds, scale(100)))
                    count = min(scale(1200), 40_000 // rounds)
                    figures.append(await throughput(venue.__name__, product, floor, rounds, count))
            except* SimulatorUnavailableError:
                pass
    return figures
