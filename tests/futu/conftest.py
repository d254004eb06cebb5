import time

import pytest

from venuebus.simulation import SimulatorOptions
from venuebus.testing.bridge import eventually
from venuebus_sim.futu import Futu2016Simulator, FutuSimulator

RESTING = {"symbol": "HK.00700", "side": "buy", "quantity": "200", "price": "400"}


class Rig:
    """A simulator and a bridge, with the source `futu` between them."""

    def __init__(self, bridge, venue):
        self.bridge, self.client, self.venue, self.inject = bridge, bridge.client, venue, venue.inject

    async def start(self, *, up=True, **settings):
        [table] = self.venue.sources().values()
        return await self.bridge.start("futu", table | {"poll_interval": 0.03, "symbols": []} | settings, up=up)

    async def place(self, name, **terms):
        return await self.client.place("futu", {"client_order_id": name} | RESTING | terms)

    async def rest(self, name, **terms):
        await self.place(name, **terms)
        return await self.order(name, lambda order: order.venue_order_id)

    async def order(self, name, condition):
        return await self.bridge.order("futu", name, condition)

    async def call(self, operation, name):
        return await self.client.call("futu", operation, {"client_order_id": name})

    async def names(self):
        return {event.client_order_id for event in await self.bridge.journal("futu")}

    async def states(self, name):
        return [event.state for event in await self.bridge.journal("futu", name)]

    async def fault(self, words):
        async def seen():
            return [fault for fault in await self.bridge.faults("futu") if words in fault.reason]

        return await eventually(seen, f"a fault about {words}")

    async def kept_back(self, count):
        await eventually(lambda: len(self.venue.plugin.held) >= count, f"{count} frames to be kept back")

    async def reconnect(self, fault="disconnect"):
        before = set(self.venue.plugin.clients)
        await self.inject(fault)
        dropped = time.time_ns()
        await eventually(lambda: self.venue.plugin.clients - before, "a new connection")
        await self.bridge.up("futu", since=dropped)


async def _rig(simulator, bridge, folder):
    venue = simulator(SimulatorOptions(folder, still=True))
    await venue.start()
    return Rig(bridge, venue)


@pytest.fixture
async def old(bridge, tmp_path):
    rig = await _rig(FutuSimulator, bridge, tmp_path)
    yield rig
    await rig.venue.stop()


@pytest.fixture
async def new(bridge, tmp_path):
    rig = await _rig(Futu2016Simulator, bridge, tmp_path)
    yield rig
    await rig.venue.stop()


@pytest.fixture(params=[FutuSimulator, Futu2016Simulator], ids=["2015", "2016"])
async def either(request, bridge, tmp_path):
    rig = await _rig(request.param, bridge, tmp_path)
    yield rig
    await rig.venue.stop()
