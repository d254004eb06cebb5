"""The adapter process is killed, or frozen, while it replicates."""

import random
import signal

from tests import processes
from tests.cgate.copies import batches, kinds, last_batch, revisions
from venuebus.testing import eventually

LOG = "FORTS_ORDLOG_REPL"
KILLS = 5


def setting(bridge, venue, folder):
    source = venue.sources()["moex"] | {"streams": [LOG], "lease": {"ttl": 1}}
    del source["account"]
    return {"folder": folder, "tables": bridge.tables | {"sources": {"moex": source}}}


async def stored_up_to(bridge, revision):
    async def reached():
        rows = revisions([batch]) if (batch := await last_batch(bridge, LOG)) else []
        return max([*rows, int(batch.get("resume", {}).get("rev.orders_log", 0))]) >= revision

    await eventually(reached, f"revision {revision}")


async def test_kills_at_random_points_of_200_000_rows_leave_an_exact_copy(bridge, venue, copied, tmp_path):
    chance, rounds = random.Random(4), KILLS + 1
    sizes = [200_000 // rounds] * KILLS
    sizes.append(200_000 - sum(sizes))
    fed = venue.streams[LOG].tables["orders_log"].rev
    for number, size in enumerate(sizes):
        async with processes.service("moex", **setting(bridge, venue, tmp_path)):
            await bridge.status("moex", lambda status, number=number: status.state == "up" and status.epoch > number)
            # Every other round is one transaction in many parts, and the kill falls between them.
            await venue.inject("orders_log", rows=size, transaction=size if number % 2 else chance.randint(1, 900))
            await stored_up_to(bridge, fed + (chance.randint(1, size // 2) if number < KILLS else size))
            fed += size
    replica = await copied(LOG)
    stored = await batches(bridge, LOG)
    assert len(replica["orders_log"]) >= 200_000
    assert revisions(stored) == [int(row["replRev"]) for row in replica["orders_log"]]
    assert kinds(stored).count("reset") == 1


async def test_standby_connects_beside_a_frozen_leader_which_then_stores_nothing(
    bridge, venue, start, copied, tmp_path
):
    async with processes.service("moex", **setting(bridge, venue, tmp_path)) as leader:
        await bridge.status("moex", lambda status: status.state == "up")
        leader.send_signal(signal.SIGSTOP)
        await start(LOG, account=None)
        assert venue.connections() == 2
        await venue.inject("orders_log", rows=2_000)
        await copied(LOG)
        leader.send_signal(signal.SIGCONT)
        await eventually(lambda: venue.connections() == 1)
        await venue.inject("orders_log", rows=10)
        replica = await copied(LOG)
    assert revisions(await batches(bridge, LOG)) == [int(row["replRev"]) for row in replica["orders_log"]]
