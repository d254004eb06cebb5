"""The adapter process is killed at the worst moments of an order's life."""

import asyncio
import signal

import pytest

from tests import processes
from tests.line_venue import refusal
from venuebus.models import ErrorCode, OrderState
from venuebus.testing import eventually

DIES_BEFORE_SENDING = """
import os, signal, sys
from venuebus.cli import main
from venuebus_gsx.adapter import GsxAdapter

async def die(*_):
    os.kill(os.getpid(), signal.SIGKILL)

GsxAdapter.send_order = die
sys.argv[1:] = ["run", "gsx"]
main()
"""


@pytest.fixture
async def setting(bridge, venue, tmp_path):
    source = venue.sources()["gsx"] | {"lease": {"ttl": 2}}
    yield {"folder": tmp_path, "tables": bridge.tables | {"sources": {"gsx": source}}}
    # The router still holds the request that the dead adapter never answered.
    await bridge.router.abort()


@pytest.fixture
def order(venue):
    return venue.showcase("gsx").resting_order | {"client_order_id": "a"}


async def test_twenty_racing_requests_make_one_venue_order(bridge, venue, order):
    await bridge.start("gsx", venue.sources()["gsx"])
    results = await asyncio.gather(*(bridge.client.place("gsx", order) for _ in range(20)))
    [entry] = venue.ledger()
    assert {(result.state, result.venue_order_id) for result in results} == {(OrderState.OPEN, entry.venue_order_id)}


async def test_killed_between_journal_and_send_is_unknown_and_never_sent(bridge, venue, setting, order):
    async with processes.python("-c", DIES_BEFORE_SENDING, **setting) as adapter:
        await bridge.up("gsx")
        placing = asyncio.create_task(bridge.client.place("gsx", order))
        assert await adapter.wait() == -signal.SIGKILL
        placing.cancel()
    assert (await bridge.client.order("gsx", "a")).state is OrderState.PENDING

    await bridge.start("gsx", venue.sources()["gsx"])
    assert (await bridge.client.place("gsx", order)).state is OrderState.UNKNOWN
    await bridge.client.place("gsx", order | {"client_order_id": "b"})
    assert [entry.reference for entry in venue.ledger()] == ["b"]
    await bridge.status("gsx", lambda status: "unknown_orders" in [alert.code for alert in status.alerts])


async def kill_after_send(bridge, venue, setting, order, fault):
    async with processes.service("gsx", **setting):
        await bridge.up("gsx")
        await venue.inject(fault)
        placing = asyncio.create_task(bridge.client.place("gsx", order))
        await eventually(venue.ledger)
    placing.cancel()
    assert (await bridge.client.order("gsx", "a")).state is OrderState.PENDING
    await eventually(lambda: venue.connections() == 0)


async def test_killed_before_the_acknowledgement_recovers_it_by_resend(bridge, venue, setting, order):
    await kill_after_send(bridge, venue, setting, order, "lose_ack")
    await bridge.start("gsx", venue.sources()["gsx"])
    recovered = await bridge.client.place("gsx", order)
    [entry] = venue.ledger()
    assert (recovered.state, recovered.venue_order_id) == (OrderState.OPEN, entry.venue_order_id)


async def test_killed_with_no_acknowledgement_ever_stays_unknown(bridge, venue, setting, order):
    await kill_after_send(bridge, venue, setting, order, "swallow_order")
    await bridge.start("gsx", venue.sources()["gsx"])
    again = await bridge.client.place("gsx", order)
    assert (again.state, again.venue_order_id) == (OrderState.UNKNOWN, None)
    assert (await refusal(bridge.client.cancel("gsx", "a"))).code is not ErrorCode.INTERNAL
    assert [(entry.reference, entry.state) for entry in venue.ledger()] == [("a", "live")]
