import pytest

from tests.cgate.copies import unordered
from venuebus import Replica
from venuebus.models import State
from venuebus.simulation import SimulatorOptions, SimulatorUnavailableError
from venuebus.testing import eventually
from venuebus_sim.cgate import CgateSimulator


@pytest.fixture
async def venue(tmp_path):
    venue = CgateSimulator(SimulatorOptions(tmp_path / "venue", still=True))
    try:
        await venue.start()
    except SimulatorUnavailableError as error:
        pytest.skip(str(error))
    yield venue
    await venue.stop()


@pytest.fixture
def start(venue, bridge):
    """Starts the source `moex` with some streams, and waits until all of them are online."""

    async def start(*streams, up=True, **table):
        table = venue.sources()["moex"] | {"streams": list(streams), "reopen_delay": 0.03} | table
        adapter = await bridge.start("moex", table, up=up)
        if up:
            await bridge.status("moex", lambda status: status.state is State.UP)
        return adapter

    return start


@pytest.fixture
def copied(venue, bridge):
    """Waits until a new replica of the stream equals the simulator's tables, and returns it."""

    async def copied(stream):
        async def probe():
            replica = Replica(bridge.client, "moex", stream)
            await replica.sync()
            return unordered(replica.tables) == unordered(venue.tables(stream)) and replica

        return await eventually(probe, f"a whole copy of {stream}")

    return copied
