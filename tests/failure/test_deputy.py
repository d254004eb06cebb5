"""A leader whose connection has closed is replaced long before its lease ends, and never while it may still send."""

import asyncio
import contextlib
import signal
import time

import pytest

from tests import processes
from tests.line_venue import limit_buy
from venuebus.bus import layout
from venuebus.bus.connection import Bus
from venuebus.bus.store import Store
from venuebus.config import NatsSettings
from venuebus.contract import subjects
from venuebus.errors import LeaseLostError, NotSentError
from venuebus.models import OrderState
from venuebus.runtime import deputy, dispatch, lease
from venuebus.runtime.borrowed_lease import read_lease
from venuebus.runtime.lease import Lease
from venuebus.runtime.orders.journal import Journal
from venuebus.simulation import SimulatorOptions
from venuebus.testing import eventually
from venuebus.testing.cluster import Relay
from venuebus_sim.gsx import GsxSimulator

FOR_EVER = 590
LOYAL = f"""
from venuebus.cli import main
from venuebus.runtime import deputy

deputy.DISMISS_SECONDS = {FOR_EVER}
main()
"""


@pytest.fixture(autouse=True)
def loyal(monkeypatch):
    """A busy machine must not cost a standby its place."""
    monkeypatch.setattr(deputy, "DISMISS_SECONDS", FOR_EVER)


async def deputy_named(store, source, other_than=None):
    async def name():
        _, held = await read_lease(store, source)
        return held and held.deputy != other_than and held.deputy

    return await eventually(name, "a deputy")


class Rivals:
    """Processes that want nothing but a very long lease, each on a connection of its own."""

    def __init__(self, bridge, stack):
        self._bridge, self._stack = bridge, stack
        self.store = bridge.client.store

    async def lease(self, port=None):
        url = f"nats://127.0.0.1:{port or self._bridge.nats.port}"
        store = Store(await self._stack.enter_async_context(Bus.connect(NatsSettings(url=url), "rival")))
        await store.ensure(layout.state("x"), self._bridge.config())
        return Lease(store, "x", FOR_EVER)

    async def relay(self, port=None):
        return await self._stack.enter_async_context(Relay(port or self._bridge.nats.port))

    def start(self, work):
        task = asyncio.create_task(work)
        self._stack.push_async_callback(asyncio.wait, [task])
        self._stack.callback(task.cancel)
        return task

    async def pair(self, port=None):
        """A leader, its renewals, and its deputy's wait for the lease."""
        leader, standby = await self.lease(port), await self.lease()
        await leader.acquire()
        tasks = self.start(leader.keep()), self.start(standby.acquire())
        await deputy_named(self.store, "x")
        return leader, *tasks


@pytest.fixture
async def rivals(bridge):
    async with contextlib.AsyncExitStack() as stack:
        yield Rivals(bridge, stack)


async def stands_by(waiting):
    await asyncio.wait([waiting], timeout=2 * deputy.WAIT_SECONDS)
    return not waiting.done()


async def test_frozen_leader_keeps_its_lease_and_a_killed_one_does_not(bridge, tmp_path):
    venue = GsxSimulator(SimulatorOptions(tmp_path / "venue", still=True))
    await venue.start()
    source = venue.sources()["gsx"] | {"lease": {"ttl": FOR_EVER}, "symbols": []}
    order, client = venue.showcase("gsx").resting_order, bridge.client
    tables = bridge.tables | {"sources": {"gsx": source}}
    async with processes.python("-c", LOYAL, "run", "gsx", folder=tmp_path, tables=tables) as leader:
        first = await eventually(lambda: client.place("gsx", order | {"client_order_id": "a"}))
        standby = await bridge.start("gsx", source, up=False)
        await deputy_named(client.store, "gsx")
        leader.send_signal(signal.SIGSTOP)
        await asyncio.sleep(2 * deputy.WAIT_SECONDS)
        assert (await read_lease(client.store, "gsx"))[1].epoch == first.epoch
        leader.send_signal(signal.SIGCONT)
        woken = await eventually(lambda: client.place("gsx", order | {"client_order_id": "b"}))
        assert (woken.state, woken.epoch) == (OrderState.OPEN, first.epoch)
        # Whoever records the bus must not pass for the leader.
        await client.bus.nats.subscribe("vb.>")
        await client.bus.sync()
    await bridge.status("gsx", lambda status: status.epoch > first.epoch and status.accepting_orders)
    for name in "abc":
        assert (await client.place("gsx", order | {"client_order_id": name})).state is OrderState.OPEN
    assert [entry.reference for entry in venue.ledger()] == ["a", "b", "c"]
    await standby.stop()
    await venue.stop()


async def test_leader_that_never_learns_of_its_closed_connection_stops_first(rivals):
    far = await rivals.relay()
    near = await rivals.relay(far.port)
    leader, keeping, waiting = await rivals.pair(near.port)
    near.stall()
    far.refusing = True
    far.cut()
    await eventually(waiting.done)
    waiting.result()
    with pytest.raises(NotSentError):
        leader.require()
    assert leader.unexpired
    far.refusing = False
    near.cut()
    with pytest.raises(LeaseLostError):
        await keeping


async def test_leader_that_finds_nats_again_in_time_is_not_deposed(rivals, monkeypatch):
    monkeypatch.setattr(deputy, "WAIT_SECONDS", FOR_EVER)
    relay, lookout = await rivals.relay(), deputy.Lookout(rivals.store.bus, "x")
    leader, _, waiting = await rivals.pair(relay.port)
    lookout.watch(leader.epoch)
    rivals.start(lookout.run())
    await eventually(lambda: lookout._answer)
    relay.refusing = True
    relay.cut()
    await eventually(lambda: lookout.missing_for)
    relay.refusing = False
    await eventually(lambda: not lookout.missing_for)
    assert leader.valid
    assert not waiting.done()


async def test_leader_has_its_whole_lease_to_come_back_after_nats_itself_restarts(rivals, bridge):
    relay = await rivals.relay()
    leader, _, waiting = await rivals.pair(relay.port)
    relay.refusing = True
    await bridge.nats.stop(signal.SIGKILL)
    await bridge.nats.start()
    await eventually(lambda: read_lease(rivals.store, "x"))
    assert await stands_by(waiting)
    relay.refusing = False
    await eventually(lambda: leader.valid)


async def test_leader_that_holds_no_subject_like_the_first_release_keeps_its_lease(rivals):
    await (await rivals.lease()).acquire()
    assert await stands_by(rivals.start((await rivals.lease()).acquire()))


async def test_leader_outlives_its_deputy_and_takes_another(rivals):
    leader, keeping, waiting = await rivals.pair()
    first = await deputy_named(rivals.store, "x")
    waiting.cancel()
    await asyncio.sleep(deputy.WAIT_SECONDS)
    await eventually(lambda: leader.valid)
    waiting = rivals.start((await rivals.lease()).acquire())
    await deputy_named(rivals.store, "x", other_than=first)
    keeping.cancel()
    await eventually(waiting.done)
    assert not leader.valid


async def test_silent_deputy_is_dismissed(rivals, monkeypatch):
    leader, _, waiting = await rivals.pair()
    waiting.cancel()
    monkeypatch.setattr(deputy, "DISMISS_SECONDS", 0.1)

    async def alone():
        return (await read_lease(rivals.store, "x"))[1].deputy is None and leader.valid

    await eventually(alone)


async def test_caller_is_chosen_only_with_timely_proof_of_an_answer(bridge, monkeypatch):
    monkeypatch.setattr(deputy, "LATE_SECONDS", FOR_EVER)
    bus, reply = bridge.client.bus, subjects.lease("x", "caller.1")
    deputies, answers = deputy.Deputies(bus, "x", lambda: None), await bus.nats.subscribe(reply)

    async def call(proof):
        await bus.publish(subjects.lease("x", "7"), proof, reply=reply)
        return (await answers.next_msg(FOR_EVER)).data

    async with deputies.answering(7):
        now = deputy.now()
        for proof in (b"", b"\xff", b"7 nan", b"7 1e99", b"7 %r" % (now - FOR_EVER), b"6 %r" % now, b"%r" % now):
            answer = await call(proof)
            assert deputies.chosen is None
        await call(answer)
        assert deputies.chosen == "caller.1"


async def test_confirm_waits_out_a_stall_and_refuses_if_the_lease_does_not_come_back(rivals, monkeypatch):
    monkeypatch.setattr(lease, "SETTLE_SECONDS", FOR_EVER)
    leader, keeping, waiting = await rivals.pair()
    await leader.confirm()
    # With neither calls nor renewals, nothing can make it valid again before the test does.
    for task in (keeping, waiting):
        task.cancel()
    await asyncio.wait([keeping, waiting])
    await eventually(lambda: not leader.valid)
    patient = rivals.start(leader.confirm())
    await asyncio.sleep(0)
    monkeypatch.setattr(lease, "SETTLE_SECONDS", 0)
    with pytest.raises(NotSentError, match="cannot confirm"):
        await leader.confirm()
    assert not patient.done()
    rivals.start(leader.keep())
    await patient
    leader.give_up()
    with pytest.raises(NotSentError, match="cannot confirm"):
        await leader.confirm()


async def test_order_waits_out_a_stall_of_its_leader(bridge, start_line, line_venue, monkeypatch):
    await start_line(lease={"ttl": FOR_EVER})
    standby = await start_line(up=False)
    await deputy_named(bridge.client.store, "line")
    append = Journal.append

    async def stall_afterwards(self, order, **options):
        position = await append(self, order, **options)
        if order.state is OrderState.PENDING:
            time.sleep(deputy.WAIT_SECONDS)
            assert not self._context.lease.valid
        return position

    monkeypatch.setattr(Journal, "append", stall_afterwards)
    assert (await bridge.client.place("line", limit_buy("a"))).state is OrderState.OPEN
    assert line_venue.logins == 1
    await standby.stop()


async def test_cancel_waits_for_a_leader_that_is_behind_with_its_proofs(bridge, start_line, monkeypatch):
    await start_line(lease={"ttl": FOR_EVER})
    standby = await start_line(up=False)
    await deputy_named(bridge.client.store, "line")
    await bridge.client.place("line", limit_buy("a"))
    caught_up, behind, write = asyncio.Event(), [], Lease._write

    async def late(self, *arguments):
        behind.append(self)
        await caught_up.wait()
        await write(self, *arguments)

    monkeypatch.setattr(Lease, "_write", late)
    monkeypatch.setattr(dispatch, "_LEASE_WAIT", 0.01)
    monkeypatch.setattr(lease, "SETTLE_SECONDS", FOR_EVER)
    await standby.stop()
    await eventually(lambda: behind and not behind[0].valid)
    cancel = asyncio.create_task(bridge.client.cancel("line", "a"))
    await asyncio.wait([cancel], timeout=0.2)
    caught_up.set()
    assert (await cancel).state is OrderState.CANCELLED
