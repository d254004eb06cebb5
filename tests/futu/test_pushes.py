"""Dialect 2015, where pushes are all that is said of an order."""

import asyncio

import pytest

from venuebus.errors import RequestError
from venuebus.models import ErrorCode, OrderState
from venuebus_sim.futu import records
from venuebus_sim.futu.wire import frame


def missed(status):
    return [alert.message for alert in status.alerts if alert.code == "missed_pushes"]


async def test_pushes_before_the_reply_are_ours_and_a_strangers_are_external(old):
    await old.start()
    await old.inject("push_first")
    await old.inject("hold", protocol=6003)
    placing = asyncio.create_task(old.place("a", price="440"))
    await old.kept_back(1)
    await old.inject("external_order")
    stranger = f"ext--{old.venue.ledger()[1].venue_order_id}"
    await old.order(stranger, OrderState.OPEN)
    await old.inject("release")
    assert (await placing).state is OrderState.FILLED
    assert await old.names() == {"a", stranger}


async def test_cancel_waits_for_the_order_id_however_long_that_takes(old):
    await old.start(order_timeout=2)
    await old.inject("hold", protocol=6001)
    await old.place("a")
    await old.order("a", OrderState.OPEN)
    with pytest.raises(RequestError, match="the cancel goes when it does") as waiting:
        await old.client.cancel("futu", "a")
    assert (waiting.value.code, old.venue.received(6004)) == (ErrorCode.TIMEOUT, [])
    await old.inject("release")
    order = await old.order("a", OrderState.CANCELLED)
    assert [sent["OrderID"] for sent in old.venue.received(6004)] == [order.venue_order_id]


async def test_failed_order_is_over_only_if_there_is_nothing_to_confirm(old):
    await old.start()
    await old.inject("fail_order", warning=2)
    await old.inject("fail_order", warning=0)
    await old.place("warned")
    await old.place("failed")
    warned = await old.order("warned", lambda order: "too far" in (order.reason or ""))
    assert warned.state is OrderState.SUSPENDED
    assert (await old.order("failed", OrderState.REJECTED)).venue_code == "102"
    await old.inject("confirm", venue_order_id=warned.venue_order_id)
    assert (await old.order("warned", OrderState.OPEN)).reason is None


async def test_pushes_that_overtake_each_other_do_not_reopen_an_order(old):
    await old.start()
    await old.inject("hold", protocol=6001)
    await old.place("a")
    [entry] = old.venue.ledger()
    await old.inject("fill", venue_order_id=entry.venue_order_id, quantity=100)
    await old.inject("set_status", venue_order_id=entry.venue_order_id, status=6)
    await old.inject("release", reverse=True)
    await old.rest("b")
    order = await old.order("a", lambda order: order.venue_order_id)
    assert (order.state, order.filled_quantity) == (OrderState.CANCELLED, 100)


async def test_status_names_the_orders_that_may_have_missed_a_push(old):
    await old.start()
    gone, working = await old.rest("gone"), await old.rest("working")
    await old.inject("outage")
    await old.bridge.status("futu", missed)
    await old.inject("fill", venue_order_id=gone.venue_order_id)
    await old.inject("recover")
    await old.bridge.up("futu")
    await old.rest("later")
    assert missed(await old.client.status("futu"))[0].endswith(": gone, working")
    await old.inject("fill", venue_order_id=working.venue_order_id, quantity=100)
    await old.bridge.status("futu", lambda status: missed(status)[0].endswith(": gone"))
    with pytest.raises(RequestError):
        await old.client.cancel("futu", "gone")
    await old.order("gone", OrderState.UNKNOWN)
    await old.client.call("futu", "order.resolve", {"client_order_id": "gone", "state": "filled", "reason": "seen"})
    await old.bridge.status("futu", lambda status: not missed(status))


async def test_local_id_from_an_earlier_connection_needs_the_same_terms(old, monkeypatch):
    monkeypatch.setattr("venuebus_futu.identity.CLOCK_SECONDS", 600)
    await old.start()
    await old.inject("hold", protocol=6001)
    await old.place("a", price="399")
    await old.reconnect("restart")
    await old.inject("release")
    await old.inject("external_order")
    ours, stranger = old.venue.ledger()
    await old.order(f"ext--{stranger.venue_order_id}", OrderState.OPEN)
    assert (await old.order("a", OrderState.UNKNOWN)).venue_order_id is None
    await old.inject("fill", venue_order_id=ours.venue_order_id)
    assert (await old.order("a", OrderState.FILLED)).venue_order_id == ours.venue_order_id


async def test_frames_that_belong_to_nothing_are_faults(old):
    await old.start()
    await old.inject("send", text='{"Protocol":"6003","ErrCode":"0","RetData":{"Cookie":"0","SvrResult":"0"}}\n')
    await old.inject(
        "send", text='{"Protocol":"6002","ErrCode":"0","RetData":{"OrderID":"9","OrderErrNotifyHK":"1"}}\n'
    )
    await old.fault("no request has its Cookie")
    await old.fault("order 9 is unmatched")
    assert await old.names() == set()


async def test_older_push_that_comes_later_does_not_undo_a_newer_one(old):
    await old.start()
    order = await old.rest("a")
    [ticket] = old.venue.plugin.broker.ledger
    data = {"LocalID": ticket.local_id, "OrderID": order.venue_order_id, "OrderSide": 0, "OrderTypeHK": 0}
    for status, dealt, later in [(4, 0, 2), (2, 100, 1)]:
        news = {"OrderStatusHK": status, "DealtQty": dealt, "UpdateTime": ticket.updated + later}
        await old.inject("send", text=frame(6001, data | news).decode())
    assert (await old.order("a", lambda order: order.filled_quantity)).state is OrderState.SUSPENDED


async def test_acceptance_that_no_push_confirms_is_unknown_and_takes_a_verdict(old):
    await old.start(order_timeout=0.5)
    await old.inject("lose_order")
    await old.place("a")
    await old.order("a", OrderState.UNKNOWN)
    assert OrderState.OPEN in await old.states("a")
    verdict = {"client_order_id": "a", "state": "rejected", "reason": "seen in the app"}
    assert (await old.client.call("futu", "order.resolve", verdict))["state"] == "rejected"


async def test_only_a_push_with_a_later_time_reopens_a_cancelled_order(old):
    await old.start()
    await old.rest("a")
    await old.client.cancel("futu", "a")
    await old.inject("repeat")
    await old.rest("b")
    assert (await old.states("a"))[-2:] == [OrderState.OPEN, OrderState.CANCELLED]
    ticket = old.venue.plugin.broker.ledger[0]
    later = records.push(ticket, {}) | {
        "LocalID": ticket.local_id,
        "OrderStatusHK": 1,
        "UpdateTime": ticket.updated + 1,
    }
    await old.inject("send", text=frame(6001, later).decode())
    await old.order("a", OrderState.OPEN)


@pytest.mark.parametrize("reverse", [False, True])
async def test_reply_and_push_that_come_together_are_one_event_with_both_ids(old, reverse):
    await old.start()
    for protocol in (6001, 6003):
        await old.inject("hold", protocol=protocol)
    placing = asyncio.create_task(old.place("a"))
    await old.kept_back(2)
    await old.inject("release", reverse=reverse)
    order, [ticket] = await placing, old.venue.plugin.broker.today
    assert (order.venue_order_id, order.refs) == (str(ticket.order_id), {"local_id": str(ticket.local_id)})
    assert await old.states("a") == [OrderState.PENDING, OrderState.OPEN]
