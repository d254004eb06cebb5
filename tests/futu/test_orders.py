"""What holds in both dialects."""

import asyncio
from decimal import Decimal

import pytest

from venuebus.errors import RequestError
from venuebus.models import ErrorCode, OrderState
from venuebus.testing.bridge import eventually


async def test_each_side_and_type_reaches_the_venue_by_its_real_number(either):
    await either.start()
    await either.rest("buy", price="400.001")
    await either.rest("sell", side="sell", price="450", type="auction_limit")
    auction = await either.rest("auction", type="auction", price=None)
    sent = [(sent["OrderSide"], sent["OrderType"], sent["Price"]) for sent in either.venue.received(6003)]
    assert sent == [("0", "0", "400001"), ("1", "3", "450000"), ("0", "1", "0")]
    assert [entry.side for entry in either.venue.ledger()] == ["buy", "sell", "buy"]
    assert (auction.state, auction.price) == (OrderState.OPEN, None)


async def test_amend_suspend_resume_and_delete_with_the_halt_stopping_only_resume(either):
    await either.start()
    await either.rest("a")
    assert (await either.client.amend("futu", "a", price="399.8")).price == Decimal("399.8")
    assert (await either.client.amend("futu", "a", quantity="300")).quantity == 300
    with pytest.raises(RequestError, match="never rounded"):
        await either.client.amend("futu", "a", price="399.8001")
    with pytest.raises(RequestError) as refused:
        await either.client.amend("futu", "a", quantity="301")
    assert (refused.value.code, refused.value.venue_code) == (ErrorCode.VENUE_ERROR, "102")
    await either.client.halt("futu", "test")
    assert (await either.call("order.suspend", "a"))["state"] == "suspended"
    with pytest.raises(RequestError, match="halted"):
        await either.call("order.resume", "a")
    await either.client.resume("futu", "test")
    assert (await either.call("order.resume", "a"))["state"] == "open"
    deleted = await either.call("order.delete", "a")
    assert (deleted["state"], deleted["reason"]) == ("cancelled", "deleted")
    assert [sent["SetOrderStatus"] for sent in either.venue.received(6004)] == ["1", "2", "3"]
    [entry] = either.venue.ledger()
    assert (entry.price, entry.quantity, entry.state) == ("399.8", "300", "cancelled")


async def test_replies_in_reverse_order_reach_the_right_orders(either):
    await either.start()
    await either.inject("hold", protocol=6003)
    placing = []
    for number, name in enumerate("abc", 1):
        placing.append(asyncio.create_task(either.place(name)))
        await either.kept_back(number)
    await either.client.quote("futu", "HK.00700")
    await either.inject("release", reverse=True)
    await asyncio.gather(*placing)
    orders = [await either.order(name, lambda order: order.venue_order_id) for name in "abc"]
    assert [order.venue_order_id for order in orders] == [entry.venue_order_id for entry in either.venue.ledger()]
    assert await either.names() == set("abc")


async def test_error_code_is_a_refusal(either):
    await either.start()
    await either.inject("refuse_order", code=400)
    order = await either.place("a")
    assert (order.state, order.reason, order.venue_code) == (OrderState.REJECTED, "发送失败", "400")


async def test_svrresult_minus_one_alone_is_unknown_until_the_venue_says_more(either):
    await either.start()
    await either.inject("time_out_order", code=0)
    await either.inject("refuse_order", code=0)
    assert (await either.place("a")).state is OrderState.UNKNOWN
    order = await either.order("a", lambda order: order.venue_order_id)
    assert order.state is OrderState.UNKNOWN
    await either.inject("fill", venue_order_id=order.venue_order_id)
    await either.order("a", OrderState.FILLED)
    assert OrderState.REJECTED not in await either.states("a")
    await either.place("b")
    await either.order("b", OrderState.REJECTED)
    assert (await either.states("b"))[1] is OrderState.UNKNOWN


async def test_refused_order_comes_back_when_the_venue_shows_it_after_all(either):
    await either.start()
    assert (await either.place("a", price="1")).state is OrderState.REJECTED
    broker = either.venue.plugin.broker
    broker.accept(broker.ledger[0], 23)
    await either.order("a", OrderState.UNKNOWN)
    broker.move(broker.ledger[0], 1)
    await either.order("a", OrderState.OPEN)
    await either.fault("contradicts")


@pytest.mark.parametrize("repeated", [False, True])
async def test_amend_replies_that_come_late_do_not_end_the_order(either, repeated):
    await either.start(order_timeout=0.5, venue_lag=0.05)
    order = await either.rest("a", quantity="500")
    await either.inject("hold", protocol=6005)
    for quantity, filled in (("200", 100), ("500", 200)):
        await either.order("a", lambda order: order.state is not OrderState.UNKNOWN)
        await either.client.amend("futu", "a", quantity=quantity)
        await either.inject("fill", venue_order_id=order.venue_order_id, quantity=100)
        await either.order("a", lambda order, filled=filled: order.filled_quantity == filled)
    await either.inject("release", reverse=repeated)
    if repeated:
        await either.inject("repeat")
    await either.client.quote("futu", "HK.00700")
    await either.client.cancel_all("futu")
    order = await either.order("a", OrderState.CANCELLED)
    assert (order.quantity, order.filled_quantity) == (500, 200)
    assert OrderState.FILLED not in await either.states("a")


async def test_late_reply_to_a_suspend_does_not_undo_what_followed(either):
    await either.start(order_timeout=0.5)
    order = await either.rest("a")
    await either.inject("hold", protocol=6004)
    await either.call("order.suspend", "a")
    await either.inject("set_status", venue_order_id=order.venue_order_id, status=1)
    await either.order("a", OrderState.OPEN)
    before = await either.states("a")
    await either.inject("release")
    await either.client.quote("futu", "HK.00700")
    await either.client.cancel("futu", "a")
    assert OrderState.SUSPENDED not in (await either.states("a"))[len(before) :]


async def test_cancel_all_goes_on_when_a_cancel_succeeds_and_does_nothing(either):
    await either.start(order_timeout=0.5, venue_lag=0.05)
    await either.rest("a")
    await either.inject("ignore_cancel")
    await either.client.cancel_all("futu")
    await either.order("a", OrderState.CANCELLED)
    assert (either.venue.ledger()[0].state, len(either.venue.received(6004))) == ("cancelled", 2)


async def test_error_502_is_unknown_until_an_operator_joins_it_to_the_external_order(either):
    await either.start()
    await either.inject("time_out_order")
    order = await either.place("a")
    assert (order.state, order.venue_code) == (OrderState.UNKNOWN, "502")
    [entry] = either.venue.ledger()
    assert (await either.order(f"ext--{entry.venue_order_id}", OrderState.OPEN)).external
    with pytest.raises(RequestError, match="never named"):
        await either.client.cancel("futu", "a")
    verdict = {"client_order_id": "a", "state": "open", "reason": "seen", "venue_order_id": entry.venue_order_id}
    await either.client.call("futu", "order.resolve", verdict)
    assert (await either.client.cancel("futu", "a")).state is OrderState.CANCELLED


async def test_status_23_is_unknown_until_the_venue_says_more(either):
    await either.start()
    order = await either.rest("a")
    await either.inject("set_status", venue_order_id=order.venue_order_id, status=23)
    await either.order("a", OrderState.UNKNOWN)
    await either.inject("fill", venue_order_id=order.venue_order_id)
    filled = await either.order("a", OrderState.FILLED)
    assert (filled.fill.quantity, filled.fill.price) == (200, None)
    assert filled.average_price == (400 if either.venue.dialect == "2016" else None)


async def test_local_id_0_is_matched_to_nothing(either):
    await either.start()
    await either.inject("zero_local_ids")
    await either.place("a")
    await either.order(f"ext--{either.venue.ledger()[0].venue_order_id}", OrderState.OPEN)
    assert (await either.client.order("futu", "a")).venue_order_id is None


async def test_local_id_given_again_after_a_restart_does_not_move_the_old_order(either):
    await either.start()
    first = await either.rest("a")
    await either.reconnect("restart")
    second = await either.rest("b")
    assert second.refs == first.refs
    await either.inject("fill", venue_order_id=second.venue_order_id)
    await either.order("b", OrderState.FILLED)
    first = await either.client.order("futu", "a")
    assert (first.state, first.venue_order_id) == (OrderState.OPEN, either.venue.ledger()[0].venue_order_id)


async def test_reply_after_the_time_is_up_still_moves_the_order_on(either):
    await either.start(order_timeout=0.05)
    await either.inject("hold", protocol=6003)
    assert (await either.place("a")).state is OrderState.UNKNOWN
    await either.kept_back(1)
    await either.inject("release")
    assert (await either.order("a", lambda order: order.venue_order_id)).state is OrderState.OPEN


async def test_reply_that_comes_after_the_order_was_called_external_joins_the_two(either, monkeypatch):
    monkeypatch.setattr("venuebus_futu.identity.ANSWER_SECONDS", 0)
    await either.start()
    await either.inject("hold", protocol=6003)
    placing = asyncio.create_task(either.place("a"))
    [entry] = await eventually(either.venue.ledger)
    await either.inject("fill", venue_order_id=entry.venue_order_id, quantity=100)
    await either.order(f"ext--{entry.venue_order_id}", OrderState.PARTIALLY_FILLED)
    await either.inject("release")
    await placing
    await either.order("a", OrderState.PARTIALLY_FILLED)
    await either.order(f"ext--{entry.venue_order_id}", OrderState.CLOSED)
    assert [event.fill.quantity for event in await either.bridge.journal("futu") if event.fill] == [100]


async def test_burst_of_orders_loses_none_to_the_servers_reading(either):
    await either.start()
    orders = await asyncio.gather(*(either.rest(f"o{n}", price=f"{300 + n}.5") for n in range(40)))
    ledger = {entry.venue_order_id: Decimal(entry.price) for entry in either.venue.ledger()}
    assert {order.venue_order_id: order.price for order in orders} == ledger
    assert len(ledger) == 40


async def test_id_of_a_refused_order_goes_out_with_the_terms_of_its_next_request(old):
    await old.start(limits={"max_quantity": "200"})
    with pytest.raises(RequestError, match="max_quantity"):
        await old.place("a", quantity="400")
    await old.place("a", price="390")
    assert [(sent["Qty"], sent["Price"]) for sent in old.venue.received(6003)] == [("200", "390000")]
