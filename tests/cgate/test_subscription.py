import asyncio
from types import SimpleNamespace

import pytest

from venuebus_cgate.stream_items import Slice
from venuebus_cgate.subscription import TURN_ROWS, Needs, Subscription


@pytest.mark.parametrize(("rows", "each_turn"), [(1, TURN_ROWS), (TURN_ROWS, 1)])
async def test_small_slices_share_a_turn_of_the_event_loop_and_large_ones_do_not(rows, each_turn):
    subscription = Subscription(SimpleNamespace(settings=SimpleNamespace(queue_rows=10**6)), "", "", Needs())
    for _ in range(100):
        subscription._put(Slice([], True, 0), rows)
    turn_is_over, taken = asyncio.Event(), 0
    asyncio.get_running_loop().call_soon(turn_is_over.set)
    while not turn_is_over.is_set() and subscription.take():
        taken += 1
        await subscription.give_way()
    assert taken == each_turn
