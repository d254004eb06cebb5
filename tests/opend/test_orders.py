"""Placing and changing orders, lost replies, the rate limits and the day's end."""

import asyncio
import time
from decimal import Decimal

from tests.opend.rig import RESTING, refusal
from venuebus.testing import eventually
from venuebus_sim.opend.faults import Faults
from venuebus_sim.opend.protobuf import RefusedError


async def test_order_whose_reply_is_lost_or_unclear_settles_itself_without_a_twin(paper):
    await paper.start(order_timeout=600)
    for fault in ("swallow_order", "time_out_order", "deny_order"):
        await paper.inject(fault)
        await paper.place(fault)
        assert (await paper.order(fault, "open")).venue_order_id == paper.venue.ledger()[-1].venue_order_id
        assert "rejected" not in await paper.states(fault)
    assert len(await paper.names()) == len(paper.venue.ledger()) == 3


async def test_order_that_a_dead_leader_sent_is_found_by_its_remark_with_its_fills(real):
    leader = await real.start(poll_interval=600)
    await real.inject("swallow_order")
    placing = asyncio.create_task(real.client.place("futu", RESTING | {"client_order_id": "x" * 64}, timeout=2))
    [entry] = await eventually(real.venue.ledger)
    await leader.abort()
    placing.cancel()
    await real.inject("fill", entry)
    await real.start()
    await real.order("x" * 64, "filled")
    assert [(fill.quantity, bool(fill.fill_id)) for fill in await real.fills("x" * 64)] == [(200, True)]
    assert await real.names() == {"x" * 64}


async def test_refusal_that_the_list_later_contradicts_is_taken_back(paper):
    await paper.start()
    await paper.inject("forget", seconds=600)
    await paper.inject("deny_order")
    assert (await paper.place("a")).state == "rejected"
    await paper.inject("recover")
    await paper.order("a", "open")
    await paper.fault("we showed it rejected")


async def test_failure_as_the_link_goes_down_is_no_rejection(paper):
    def fail(client, request):
        paper.venue.gateway.set_links(quotes=True, trading=False)
        raise RefusedError("failed")

    await paper.start()
    paper.venue.gateway.handlers[2202] = fail
    assert (await paper.place("a")).state == "unknown"


async def test_order_that_never_arrived_is_closed_and_takes_no_strangers_order_with_its_remark(paper):
    await paper.start(order_timeout=0.3)
    await paper.inject("external_order", remark="a")
    await eventually(paper.names)
    await paper.inject("lose_order")
    assert (await paper.place("a")).state == "unknown"
    order = await paper.order("a", "closed")
    assert (order.inferred, order.venue_order_id) == (True, None)
    assert await paper.names() == {"a", *(f"ext--{entry.venue_order_id}" for entry in paper.venue.ledger())}


async def test_failure_that_no_list_can_check_is_no_rejection(paper):
    await paper.start(poll_interval=600)
    await paper.inject("deny_order")
    await paper.inject("refuse", protocol=2201)
    assert (await paper.place("a")).state == "unknown"
    await paper.inject("recover")
    await paper.client.cancel_all("futu")
    assert "rejected" not in await paper.states("a")


async def test_failure_is_checked_against_futus_own_list(paper):
    await paper.start(poll_interval=600)
    handlers = paper.venue.gateway.handlers
    listing = handlers[2201]
    handlers[2201] = lambda client, request: listing(client, request) | ({} if request.whole(4, 0) else {2: []})
    await paper.inject("deny_order")
    assert (await paper.place("a")).state == "open"


async def test_lost_order_stays_unknown_beside_a_row_that_may_be_it_amended(paper):
    await paper.start(order_timeout=0.3, venue_lag=0.01)
    await paper.inject("refuse", protocol=2221)
    for name in "ab":
        await paper.inject("lose_order")
        await paper.place(name)
    await paper.inject("external_order", remark="a", quantity=300)
    await paper.rounds()
    await paper.inject("recover")
    await paper.order("b", "closed")
    await paper.rounds()
    assert await paper.states("a") == ["pending", "unknown"]


async def test_lost_order_is_not_closed_before_the_lists_have_had_their_time(paper):
    await paper.start(order_timeout=0.3)
    await paper.inject("refuse", protocol=2221)
    await paper.inject("lose_order")
    await paper.place("a")
    await paper.inject("lose_trade_link")
    await paper.alert("trade_link")
    back = time.time_ns()
    await paper.inject("recover")
    order = await paper.order("a", "closed")
    assert order.ts_recv >= max(back, order.ts_created + 0.3e9) + 0.2e9


async def test_refused_order_takes_no_order_with_its_remark_from_much_later(paper):
    await paper.start()
    await paper.inject("refuse_order")
    assert (await paper.place("a")).state == "rejected"
    await paper.inject("lose_pushes")
    await paper.inject("external_order", remark="a")
    paper.venue.gateway.trading.broker.ledger[-1].made += 3600
    await paper.order(f"ext--{paper.venue.ledger()[-1].venue_order_id}", "open")
    assert await paper.states("a") == ["pending", "rejected"]


async def test_amendment_keeps_a_stop_price_that_was_moved_elsewhere(real):
    await real.start()
    order = await real.rest("a", type="stop", price=None, stop_price="430")
    ticket = real.venue.gateway.trading.broker.by_name[order.venue_order_id]
    ticket.trigger *= 2
    await real.order("a", lambda order: order.stop_price == 860)
    assert (await real.client.amend("futu", "a", quantity=300)).stop_price == 860


async def test_yesterdays_fill_is_found_once_the_history_can_be_read(real):
    leader = await real.start()
    order = await real.rest("a")
    await leader.stop()
    await real.inject("fill", order)
    await real.inject("new_day")
    await real.inject("refuse", protocol=2221, result=-100)
    await real.start()
    assert (await real.order("a", "closed")).inferred
    await real.inject("recover")
    await real.filled("a", 200)


async def test_order_that_fails_after_it_was_taken_is_rejected(paper):
    await paper.start()
    await paper.inject("fail_order")
    await paper.place("a")
    assert (await paper.order("a", "rejected")).reason == "the exchange refused the order"


async def test_each_type_and_change_works_on_a_real_account(real):
    await real.start()
    client = real.client
    await real.rest("a")
    assert (await client.suspend_order("futu", "a")).state == "suspended"
    assert (await client.amend("futu", "a", price="401.2", quantity=300)).price == Decimal("401.2")
    assert (await client.resume_order("futu", "a")).state == "open"
    assert (await refusal(client.amend("futu", "a", price="401.2001"))).code == "invalid_request"
    assert (await client.delete_order("futu", "a")).reason == "deleted"
    await real.rest("stop", type="stop", price=None, stop_price="430")
    assert (await client.amend("futu", "stop", quantity=300)).stop_price == 430
    await real.rest("auction", type="auction", price=None)
    await real.rest("us", symbol="US.AAPL", price="180", time_in_force="gtc")
    assert (await refusal(client.suspend_order("futu", "us"))).code == "unsupported"
    await real.place("market", symbol="SH.600519", type="market", price=None)
    assert (await real.order("market", "filled")).average_price == Decimal("1500.01")
    await real.place("ioc", time_in_force="ioc")
    await real.order("ioc", "cancelled")

    before = len(real.venue.received(2205))
    assert (await client.cancel_all("futu")).ended == 3
    assert [request.whole(5) for request in real.venue.received(2205)[before:]] == [True]
    assert "live" not in {entry.state for entry in real.venue.ledger()}


async def test_change_counts_only_once_a_row_shows_it(real):
    await real.start(order_timeout=600)
    await real.rest("a")
    await real.inject("fail_change")
    assert "the exchange refused" in (await refusal(real.client.amend("futu", "a", price=401))).message
    assert (await real.client.order("futu", "a")).price == 400
    await real.inject("swallow_change")
    assert (await real.client.amend("futu", "a", price=402)).price == 402
    await real.inject("repeat")
    await real.inject("lose_pushes")
    assert (await real.client.cancel("futu", "a")).state == "cancelled"
    prices = [event.price for event in await real.bridge.journal("futu", "a")]
    assert prices == sorted(prices)


async def test_limits_on_placing_and_changing_are_separate_and_outlast_the_leader(paper):
    await paper.inject("rate_limit", seconds=600, places=6, changes=5, queries=1000, spacing=0)
    leader = await paper.start()
    outcomes = await asyncio.gather(*(paper.place(f"a{n}") for n in range(9)), return_exceptions=True)
    assert sorted(getattr(each, "code", None) or each.state for each in outcomes) == ["open"] * 6 + ["rate_limited"] * 3
    name = next(each.client_order_id for each in outcomes if not isinstance(each, Exception))
    for price in range(401, 405):
        await paper.client.amend("futu", name, price=price)
    await leader.stop()
    await paper.start()
    assert (await refusal(paper.place("b"))).code == "rate_limited"
    assert (await refusal(paper.client.amend("futu", name, price=405))).code == "rate_limited"
    assert (await paper.client.cancel("futu", name)).state == "cancelled"
    assert paper.venue.gateway.trading.too_fast == 0


async def test_cancel_all_on_paper_goes_one_by_one_within_the_limit(paper):
    await paper.inject("rate_limit", seconds=0.5, changes=3, queries=1000, spacing=0)
    await paper.start()
    for number in range(5):
        await paper.rest(f"a{number}")
    await paper.client.cancel_all("futu")
    await eventually(lambda: {entry.state for entry in paper.venue.ledger()} == {"cancelled"})


async def test_yesterdays_orders_end_as_the_history_says_or_else_with_their_day(real):
    leader = await real.start()
    traded = await real.rest("traded")
    await real.rest("lasting", time_in_force="gtc")
    await leader.stop()
    await real.inject("fill", traded, quantity=100)
    await real.inject("new_day")
    await real.start()
    assert (await real.order("traded", "cancelled")).filled_quantity == 100

    await real.rest("lapsed")
    await real.inject("refuse", protocol=2221)
    await real.inject("new_day")
    assert "its trading day is over" in (await real.order("lapsed", "closed")).reason
    assert set(await real.states("lasting")) == {"pending", "open"}


async def test_cancel_all_is_not_done_on_the_word_of_a_cache(paper):
    await paper.start(rate_limit={"seconds": 1, "queries": 3, "changes": 1000, "spacing": 0})
    for _ in range(2):
        before = len(paper.venue.received(2201))
        assert not (await paper.client.cancel_all("futu")).under_way
        assert any(request.whole(4, 0) for request in paper.venue.received(2201)[before:])


async def test_unknown_status_is_a_fault_and_makes_no_claim(paper):
    await paper.start()
    order = await paper.rest("a")
    broker = paper.venue.gateway.trading.broker
    broker.set_status(broker.by_name[order.venue_order_id], 99)
    await paper.fault("unknown orderStatus 99")
    await paper.order("a", "unknown")
    broker.set_status(broker.by_name[order.venue_order_id], 5)
    await paper.order("a", "open")


async def test_row_that_overtakes_the_reply_opens_the_order_in_one_event(paper):
    await paper.start()
    assert (await paper.place("a")).ts_placed
    await paper.rounds()
    assert await paper.states("a") == ["pending", "open"]


async def test_row_with_the_remark_and_another_id_than_the_reply_before_it_is_external(paper):
    def place(client, request):
        gateway.trading.afterwards.append(lambda: Faults(gateway, paper.venue.account, None).external_order("a"))
        return {1: paper.venue.account.header, 2: 7, 3: "FH7"}

    await paper.start(poll_interval=600)
    gateway = paper.venue.gateway
    gateway.handlers[2202] = place
    assert (await paper.place("a")).venue_order_id == "FH7"
    await paper.order(f"ext--{paper.venue.ledger()[0].venue_order_id}", "open")


async def test_id_of_a_refused_order_goes_out_with_the_terms_of_its_next_request(paper):
    await paper.start(limits={"max_quantity": "200"})
    assert (await refusal(paper.place("a", quantity="400"))).code == "limit_exceeded"
    await paper.place("a", price="390")
    assert [(entry.quantity, Decimal(entry.price)) for entry in paper.venue.ledger()] == [("200", 390)]


async def test_three_orders_in_a_row_without_a_reply_raise_an_alert(paper):
    await paper.start(order_timeout=0.2)
    for name in "abc":
        await paper.inject("lose_order")
        assert (await paper.place(name)).state == "unknown"
    assert (await paper.alert("orders_failing"))[1].endswith("the last: no reply")
