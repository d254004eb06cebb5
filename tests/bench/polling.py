"""Memory: for a live order, and of the services that have no hot path, while they poll far faster than usual."""

import asyncio
import json
import os
from decimal import Decimal

from tests.bench import adapters
from tests.bench.figures import Figure, require
from tests.bench.orders import OPEN, SELL, Caller
from tests.bench.rig import rig
from venuebus.simulation import SimulatorUnavailableError
from venuebus.testing.cluster import free_ports
from venuebus.tools.supervision.children import supervised
from venuebus.tools.supervision.simulators import SimulatorChild

SIMULATORS = ("futu", "szse", "shfe")
POLL_SECONDS = 0.05
LEVELS = 20


async def memory(_rounds, scale):
    """The two run side by side, since neither reads a clock."""
    each_order, services = await asyncio.gather(live_order_memory(scale), _services(scale))
    return [*each_order, *services]


async def gsx(running, _stack):
    return json.loads(await running.peer("fix_venue", running.folder / "gsx")), SELL, OPEN


async def fix(running, stack):
    return (await adapters.fix(running, stack))[0], SELL, OPEN


async def live_order_memory(scale, venues=(gsx, fix, adapters.futu, adapters.opend, adapters.cgate)):
    """How each adapter's resident memory grows with resting orders, once every bounded table of its own is full."""
    figures = []
    async with rig() as running:
        for venue in venues:
            try:
                async with adapters.trading_on(running, venue) as product:
                    await _rest(running, product, scale(10_000))
                    before = running.resident_kilobytes(name := venue.__name__)
                    added = await _rest(running, product, min(scale(20_000), 49_000 - scale(10_000)))
                    figures.append(figure := Figure(f"Memory for a live order, {name}", "KB", "1 KB", 1, 0.5))
                    figure.add((running.resident_kilobytes(name) - before) / added, 1)
            except* SimulatorUnavailableError:
                pass
    return figures


async def _rest(running, product, count):
    """Place about so many orders, at prices that lead away from the market, and say how many."""
    order, levels = json.loads(product.template), min(count, LEVELS)
    del order["client_order_id"]
    step = 10 if order["side"] == "sell" else -10
    for level in range(levels):
        fields = order | {"price": str(Decimal(order["price"]) + step * level)}
        await Caller(running, product.subject, fields, OPEN).rate(count // levels)
    return count // levels * levels


async def _services(scale):
    async with rig() as running:
        venues = [SimulatorChild(name, running.folder / name, os.environ, []) for name in SIMULATORS]
        async with supervised(venues, restart=False):
            sources = {name: table for venue in venues for name, table in (await venue.ready()).sources.items()}
            await running.service("console", environ={"VENUEBUS_CONSOLE__PORT": str(free_ports(1)[0])})
            for name, table in sources.items():
                await running.service(name, table | {"poll_interval": POLL_SECONDS})
            names, seconds = [*sources, "console"], scale(2)
            await asyncio.sleep(seconds)
            short = {name: running.peak_megabytes(name) for name in names}
            await asyncio.sleep(9 * seconds)
            require(all(status.state != "down" for status in await running.client.sources()), "a source went down")
            figures = [Figure(f"Peak memory, {name}, 10× as long", "MB", "a tenth of it", 1.15) for name in names]
            for name, figure in zip(names, figures, strict=True):
                figure.add(running.peak_megabytes(name), short[name])
    return figures
