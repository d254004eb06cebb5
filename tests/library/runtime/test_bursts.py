import asyncio

import pytest

from venuebus.adapters import BurstWriter


class Transport(list):
    closing = False
    write = list.append

    def is_closing(self):
        return self.closing


@pytest.fixture
def writes(monkeypatch):
    monkeypatch.setattr("venuebus.runtime.bursts.BURST_SECONDS", 600)
    return Transport()


async def test_first_order_leaves_at_once_and_the_rest_of_its_turn_together(writes):
    writer = BurstWriter(writes)
    for frame in (b"a", b"b", b"c"):
        writer.write_order(frame)
    assert writes == [b"a"]
    await asyncio.sleep(0)
    assert writes == [b"a", b"bc"]


async def test_other_frame_leaves_at_once_behind_the_orders_before_it(writes):
    writer = BurstWriter(writes)
    writer.write_order(b"a")
    writer.write_order(b"b")
    writer.write(b"x")
    assert writes == [b"a", b"bx"]
    await asyncio.sleep(0)
    assert writes == [b"a", b"bx"]


async def test_nothing_is_written_to_a_connection_that_has_closed_meanwhile(writes):
    writer = BurstWriter(writes)
    writer.write_order(b"a")
    writer.write_order(b"b")
    writes.closing = True
    await asyncio.sleep(0)
    assert writes == [b"a"]
