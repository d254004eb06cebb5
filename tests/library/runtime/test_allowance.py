import asyncio
import time

import pytest
from hypothesis import given
from hypothesis import strategies as st

from venuebus.adapters import Allowance
from venuebus.errors import NotSentError
from venuebus.runtime.allowance import Promises

STEPS = st.lists(st.tuples(st.sampled_from(["order", "cancel", "poll"]), st.floats(0, 3), st.integers(1, 30)))


@given(st.integers(10, 60), st.booleans(), STEPS)
def test_no_window_holds_more_than_the_limit(limit, polling, steps):
    allowance, now, sent = Allowance(limit, 30, limit * 7 // 20 * polling), 0.0, []
    for kind, pause, tries in steps:
        now += pause
        for _ in range(tries):
            if kind == "poll" and not allowance.poll_wait(now, urgent=True):
                allowance.polled(now)
                sent.append(now)
            elif kind != "poll" and not (allowance.order_wait if kind == "order" else allowance.cancel_wait)(now):
                allowance.instructed(now)
                sent.append(now)
    assert all(later - earlier > 30 for earlier, later in zip(sent, sent[limit:], strict=False))


def test_polls_orders_and_cancels_do_not_starve_each_other():
    allowance, orders, cancels = Allowance(20, 30, 7), 0, 0
    while not allowance.poll_wait(0, urgent=True):
        allowance.polled(0)
    while not allowance.order_wait(0):
        allowance.instructed(0)
        orders += 1
    while not allowance.cancel_wait(0):
        allowance.instructed(0)
        cancels += 1
    assert (orders, cancels) == (9, 4)
    assert 7 < allowance.poll_wait(0, urgent=True) < 8
    assert allowance.order_wait(31) == 0


def test_venues_own_refusal_pauses_instructions_but_not_polls():
    allowance = Allowance(20, 30, 7)
    allowance.refused(0, 2)
    assert (allowance.order_wait(1), allowance.cancel_wait(1), allowance.poll_wait(1, urgent=False)) == (1, 1, 0)
    assert allowance.cancel_wait(2) == 0


def test_promise_holds_room_only_while_its_order_is_being_placed():
    def room_for_two(ahead):
        if ahead >= 2:
            raise NotSentError("no room")

    placing = {"a", "b", "c"}
    promises = Promises(placing.__contains__)
    for name in "aab":
        promises.make(name, room_for_two)
    with pytest.raises(NotSentError):
        promises.make("c", room_for_two)
    placing.remove("a")
    promises.make("c", room_for_two)
    promises.kept("b")
    assert promises.standing() == 1


async def test_successor_takes_over_the_requests_of_the_last_window():
    class Bucket(asyncio.Queue):
        async def save(self, _key, spent):
            self.put_nowait(spent)

        async def load(self, _key, _kind):
            return await self.get()

    first, second, bucket, now = Allowance(1000, 600), Allowance(1000, 600), Bucket(), time.monotonic()
    for moment in [now - 700] * 2500 + [now] * 500:
        first.instructed(moment)
    keeping = asyncio.create_task(first.keep(bucket))
    await second.load(bucket)
    keeping.cancel()
    assert (second.cancel_wait(now, ahead=490) == 0, second.cancel_wait(now, ahead=500) > 600) == (True, True)
