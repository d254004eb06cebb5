"""The campaign itself, small enough for CI."""

import sys
import time
from pathlib import Path

import pytest

from tests import processes
from tests.chaos.campaign import Options, run_campaign
from tests.chaos.plan import KINDS, TRIALS, plan
from tests.chaos.report import as_text
from tests.chaos.store import Nodes, unsettled_streams
from venuebus.bus.connection import Bus
from venuebus.bus.store import Store
from venuebus.config import NatsSettings
from venuebus.testing import eventually

# The campaign has its own bound, and says what hung.
pytestmark = pytest.mark.timeout(480)

OF_PROCESSES = tuple(kind for kind in KINDS if kind not in TRIALS)
FREEZES_A_CHILD = """
import asyncio, pathlib, sys
from tests.chaos.rig import frozen
from venuebus.bus.embedded import die_with_parent

async def main():
    child = await asyncio.create_subprocess_exec("sleep", "600", preexec_fn=die_with_parent, start_new_session=True)
    async with frozen(child):
        pathlib.Path(sys.argv[1]).write_text(str(child.pid))
        await asyncio.Event().wait()

asyncio.run(main())
"""


async def test_short_campaign_breaks_no_guarantee(tmp_path):
    report = await run_campaign(
        tmp_path, Options(seed=1, orders=400, faults=18, seconds=150, only=("gsx", "futu_2016"), kinds=OF_PROCESSES)
    )
    assert report["violations"] == [], as_text(report)
    assert report["complete"]
    assert report["orders"] >= 400
    assert sum(report["faults"].values()) == 18
    assert set(report["failovers"]) == {"kill", "term"}
    assert [wait["round"] for wait in report["settling"]] == [3]
    assert "in round 1, after no fault" in as_text(report)
    storm = plan(1, 18, list(report["sources"]), list(report["sources"]), OF_PROCESSES)[1]
    assert f"in round 3, after {', '.join(map(str, storm.faults))}\n  leaders that JetStream" in as_text(report)
    for source in report["sources"].values():
        assert min(source["at_the_limit"]["passed"], source["at_the_limit"]["refused"]) >= 12


async def test_journal_without_its_guard_is_caught_sending_orders_twice(tmp_path, monkeypatch):
    # Only an order that the successor does not have in memory can go twice, and few are. So every one is repeated.
    monkeypatch.setattr("tests.chaos.campaign.WARM_UP_ORDERS", 60)
    monkeypatch.setattr("tests.chaos.callers.REPLAYS", 1000)
    options = Options(orders=0, faults=1, seconds=150, only=("gsx",), kinds=("term",), without=("first_write",))
    report = await run_campaign(tmp_path, options)
    assert "sent_once" in {violation["rule"] for violation in report["violations"]}, as_text(report)


async def test_stream_that_works_is_not_settled_while_a_node_is_away(tmp_path):
    async with Nodes(tmp_path) as cluster, Bus.connect(NatsSettings(url=cluster.nodes[0].url), "test") as bus:
        store, elected = Store(bus), cluster.elections()
        await eventually(lambda: store.call("STREAM.CREATE.T", {"name": "T", "subjects": ["t"], "num_replicas": 3}))
        await eventually(lambda: cluster.elections() > elected)

        async def settled():
            return not await unsettled_streams(store, ts_since)

        ts_since = time.time_ns()
        await eventually(settled)
        away = 2 if await cluster.leader_of(store, "T") is cluster.nodes[1] else 1
        async with cluster.cut_off(away):
            await eventually(lambda: store.write("t", b"", after=None))
            ts_since = time.time_ns()
            await eventually(lambda: store.write("t", b"", after=None))
            assert not await settled()


async def test_every_guard_that_can_be_patched_out_is_still_there(tmp_path):
    program = "from tests.chaos.implant import GUARDS; [patch() for patch in GUARDS.values()]"
    async with processes.python("-c", program, folder=Path(__file__).parents[2], tables={}) as process:
        assert await process.wait() == 0


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux ends a child with its parent")
async def test_frozen_process_does_not_outlive_a_killed_campaign(tmp_path):
    file, root = tmp_path / "pid", Path(__file__).parents[2]
    async with processes.python("-c", FREEZES_A_CHILD, file, folder=root, tables={}):
        pid = await eventually(lambda: file.exists() and file.read_text())
        await eventually(lambda: state_of(pid) == "T")
    await eventually(lambda: state_of(pid) in (None, "Z"))


def state_of(pid):
    try:
        return Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[0]
    except OSError:
        return None
