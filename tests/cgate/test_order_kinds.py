"""Icebergs, calendar spreads, moves from elsewhere, and replies that the log is slow to bear out."""

import asyncio
from decimal import Decimal

import pytest

from tests.cgate.copies import agrees_with_ledger, alerts, fills
from tests.line_venue import refusal
from venuebus.models import ErrorCode, OrderState
from venuebus_cgate.order_log import OrderLog
from venuebus_sim.cgate.exchange import Move

TRADE, SPREAD = "FORTS_TRADE_REPL", "RTS-12.26-3.27"


async def test_iceberg_is_placed_moved_and_cancelled_with_its_own_commands(start, bridge, venue, place, until):
    await start()
    order = await place(visible_quantity="3")
    assert venue.exchange.markets[1001].sides[1].levels[105000].volume == 3
    await venue.inject("fill", venue_order_id=order.venue_order_id, quantity=4)
    await until(lambda now: now.filled_quantity == 4)
    assert (await refusal(bridge.client.amend("moex", "a", quantity="12"))).code is ErrorCode.UNSUPPORTED
    moved = await bridge.client.amend("moex", "a", price="105010")
    assert (moved.price, moved.quantity, moved.visible_quantity) == (105010, 10, 3)
    assert (await bridge.client.cancel("moex", "a")).state is OrderState.CANCELLED
    assert await fills(bridge) == [("a", 3, 105000), ("a", 1, 105000)]
    assert [name for name, _ in venue.gateway.received if name != "CODHeartbeat"] == [
        f"Iceberg{verb}Order" for verb in ("Add", "Move", "Del")
    ]


async def test_cancel_all_reaches_icebergs_and_spreads_from_elsewhere(start, bridge, venue, foreign):
    await venue.inject("foreign_order", quantity=9, visible_quantity=2)
    await venue.inject("fill", venue_order_id=venue.ledger()[0].venue_order_id, quantity=2)
    await venue.inject("clear_deleted", stream=TRADE, table="orders_log", below=3)
    await start()
    iceberg = await foreign(quantity=9, visible_quantity=2, symbol=SPREAD)
    assert (iceberg.visible_quantity, iceberg.symbol, iceberg.price) == (2, SPREAD, -11000)
    await foreign(symbol=SPREAD, side="sell")
    result = await bridge.client.cancel_all("moex")
    assert (result.matched, result.ended, {entry.state for entry in venue.ledger()}) == (3, 3, {"cancelled"})


@pytest.mark.parametrize("away", [False, True])
async def test_spreads_fills_have_the_spreads_price_and_the_fees_of_both_legs(start, bridge, venue, place, until, away):
    adapter = await start()
    resting = await place(symbol=SPREAD, price="-100", quantity="4")
    assert (await refusal(bridge.client.amend("moex", "a", price="-90"))).code is ErrorCode.UNSUPPORTED
    if away:
        await adapter.stop()
    await venue.inject("fill", venue_order_id=resting.venue_order_id)
    await venue.inject("foreign_order", symbol=SPREAD, side="buy", price=0, account="AB01002")
    await venue.inject("foreign_order", symbol=SPREAD, side="sell", price=-10, quantity=2)
    if away:
        await start()
    await until(OrderState.FILLED)
    await until(OrderState.FILLED, f"ext--{venue.ledger()[-1].venue_order_id}")
    seen = [
        (event.fill.quantity, event.fill.price, event.fill.fee) for event in await bridge.journal("moex") if event.fill
    ]
    assert seen == [(4, -100, 10), (1, 0, Decimal("2.5")), (1, -10, Decimal("2.5"))]


async def test_server_without_the_multileg_tables_still_trades_the_rest(start, venue, place):
    del venue.streams[TRADE].tables["multileg_orders_log"]
    await start()
    assert (await refusal(place(symbol=SPREAD, price="-100"))).code is ErrorCode.UNSUPPORTED
    assert (await place()).state is OrderState.OPEN


@pytest.mark.parametrize("previous_ids", [True, False])
@pytest.mark.parametrize("away", [False, True])
async def test_two_orders_moved_in_one_command_stay_apart(start, bridge, venue, place, foreign, previous_ids, away):
    if not previous_ids:
        await venue.inject("drop_field", stream=TRADE, table="orders_log", field="prevorder_id")
    adapter = await start()
    await place()
    await place("b", quantity="7")
    names = ["a", "b", *[(await foreign(quantity=count)).client_order_id for count in (3, 4)]]
    if away:
        await adapter.stop()
    orders = venue.exchange.ledger
    for pair in ((0, 1), (3, 2), (2, 1)):
        await venue.inject("move", venue_order_ids=[orders[at].id for at in pair], by=10)
    # The first is left with nothing.
    venue.exchange.move_together([Move(orders[2], Decimal(100000), 0, 0), Move(orders[3], Decimal(100000), 4, 0)])
    venue.exchange.commit()
    if away:
        await start()
    await agrees_with_ledger(bridge, venue)
    assert [(await bridge.client.order("moex", name)).venue_order_id for name in names] == [str(o.id) for o in orders]
    assert all(event.state.live for event in await bridge.journal("moex") if event.client_order_id != names[2])


async def test_log_that_resumes_within_a_leg_long_since_left_finds_its_external_order(
    start, bridge, venue, foreign, monkeypatch
):
    adapter = await start()
    await foreign(quantity=9)
    [order] = venue.exchange.ledger
    await venue.inject("move", venue_order_ids=[order.id], by=10)
    await agrees_with_ledger(bridge, venue)
    await adapter.stop()
    monkeypatch.setattr(OrderLog, "note_safe_point", lambda _: None)
    for _ in range(3):
        await venue.inject("fill", venue_order_id=order.id, quantity=1)
        await venue.inject("move", venue_order_ids=[order.id], by=10)
    for _ in range(2):
        adapter = await start()
        await agrees_with_ledger(bridge, venue)
        await adapter.stop()


async def test_late_replies_to_moves_change_nothing(start, bridge, venue, place, until, foreign):
    await start()
    await place(quantity="500")
    for quantity in ("200", "500"):
        await venue.inject("hold_reply", command="MoveOrder")
        moved = await bridge.client.amend("moex", "a", quantity=quantity)
        await venue.inject("fill", venue_order_id=moved.venue_order_id, quantity=100)
    await venue.inject("send_replies")
    await place("after_the_replies")
    order = await until(lambda now: now.filled_quantity == 200)
    assert (order.state, order.quantity) == (OrderState.PARTIALLY_FILLED, 500)
    assert (await bridge.client.cancel_all("moex")).ended == 2
    await agrees_with_ledger(bridge, venue)


async def test_cancel_reaches_a_leg_that_only_the_reply_has_named(start, bridge, venue, place, foreign):
    await start(order_timeout=0.5)
    await place()
    await foreign()
    await venue.inject("lag", seconds=600)
    assert (await bridge.client.amend("moex", "a", price="105010")).state is OrderState.UNKNOWN
    await bridge.client.cancel("moex", "a")
    assert venue.ledger()[0].state == "cancelled"
    await venue.inject("recover")
    await agrees_with_ledger(bridge, venue)


@pytest.mark.parametrize("killed", [False, True])
async def test_cancel_that_the_log_never_shows_is_taken_back(start, bridge, venue, place, until, foreign, killed):
    adapter = await start(venue_lag=600 if killed else 0.3)
    await place()
    await foreign()
    await venue.inject("ignore_cancel")
    await bridge.client.cancel("moex", "a")
    if killed:
        await adapter.abort()
        await start(venue_lag=0.2)
    assert "still has the order working" in (await until(OrderState.OPEN)).reason
    await bridge.status("moex", lambda status: "venue_contradiction" in alerts(status))
    assert (await bridge.client.cancel_all("moex")).ended == 2


async def test_false_cancel_of_an_order_that_the_log_had_forgotten_is_taken_back(start, bridge, venue, place, until):
    adapter = await start()
    await place()
    await venue.inject("forget", seconds=600)
    await until(OrderState.UNKNOWN)
    await venue.inject("ignore_cancel")
    assert (await bridge.client.cancel("moex", "a")).state is OrderState.CANCELLED
    await adapter.abort()
    await start(venue_lag=0.1)
    await venue.inject("recover")
    await until(OrderState.OPEN)


async def test_cancel_whose_row_is_only_late_stays_cancelled(start, bridge, venue, place, foreign):
    await start(venue_lag=0.1)
    await place()
    await foreign()
    await venue.inject("lag", seconds=600)
    assert (await bridge.client.cancel("moex", "a")).state is OrderState.CANCELLED
    await bridge.status("moex", lambda status: not status.accepting_orders)
    await venue.inject("recover")
    await foreign()
    assert (await bridge.journal("moex", "a"))[-1].state is OrderState.CANCELLED
    assert await bridge.faults("moex") == []


async def test_order_that_the_exchange_cannot_find_can_be_resolved(start, bridge, venue, place, foreign):
    await start(order_timeout=2)
    await place()
    venue.exchange.cancel(venue.exchange.ledger[0], None)
    assert (await refusal(bridge.client.cancel("moex", "a"))).venue_code == "14"
    verdict = {"client_order_id": "a", "state": "cancelled", "reason": "the broker says so"}
    assert (await bridge.client.call("moex", "order.resolve", verdict))["state"] == "cancelled"


async def test_cancel_all_tries_an_order_that_an_operator_wrongly_ended(start, bridge, venue, place, foreign):
    await start()
    await place()
    await foreign(symbol="Si-12.26")
    await venue.inject("timeout", command="DelOrder", executed=False)
    await bridge.client.cancel("moex", "a")
    await bridge.client.call("moex", "order.resolve", {"client_order_id": "a", "state": "closed", "reason": "gone"})
    await bridge.client.cancel_all("moex", symbol="RTS-12.26")
    assert [entry.state for entry in venue.ledger()] == ["cancelled", "live"]
    await agrees_with_ledger(bridge, venue)


async def test_flood_limit_paces_orders_and_leaves_room_for_cancels(start, bridge, venue, place):
    await venue.inject("rate_limit", commands=30)
    await start(flood_limit=30, order_timeout=3)
    await place()
    burst = asyncio.gather(*(place(f"n{n}", visible_quantity="1") for n in range(80)), return_exceptions=True)
    await bridge.order("moex", "n9", lambda order: order.state is not OrderState.PENDING)
    assert (await bridge.client.cancel("moex", "a")).state is OrderState.CANCELLED
    outcomes = [getattr(one, "error_code", None) or getattr(one, "code", None) or one.state for one in await burst]
    assert set(outcomes) == {OrderState.OPEN, ErrorCode.RATE_LIMITED}
    result = await bridge.client.cancel_all("moex")
    assert (result.ended, venue.gateway.floods) == (outcomes.count(OrderState.OPEN), 0)


@pytest.mark.parametrize("streams", [[], ["FORTS_POS_REPL"]])
async def test_spread_counts_toward_the_position_limits_of_its_legs(start, bridge, venue, place, until, streams):
    await start(*streams, limits={"symbols": {"RTS-3.27": {"max_position": "10"}}})
    spread = await place(symbol=SPREAD, price="-100", quantity="6")
    for _ in range(2):
        for fields in ({"symbol": SPREAD, "price": "-100"}, {"symbol": "RTS-3.27"}):
            error = await refusal(place("b", quantity="5", **fields))
            assert (error.code, "in RTS-3.27" in error.message) == (ErrorCode.LIMIT_EXCEEDED, True)
        await venue.inject("fill", venue_order_id=spread.venue_order_id, quantity=3)
        await until(lambda order: order.filled_quantity)
    assert (await place("c", symbol=SPREAD, side="sell", price="100")).state is OrderState.OPEN


async def test_spread_whose_legs_are_not_known_cannot_pass_a_position_limit(start, venue, place):
    del venue.streams["FORTS_REFDATA_REPL"].tables["multileg_dict"]
    await start(limits={"max_position": "100"})
    assert "legs" in (await refusal(place(symbol=SPREAD, price="-100"))).message


async def test_order_is_packed_again_if_its_prepared_command_has_dropped_out(start, venue, place, monkeypatch):
    monkeypatch.setattr("venuebus_cgate.placing.MAX_PREPARED", 0)
    await start()
    order = await place(price="104990")
    [sent] = venue.received("AddOrder")
    assert (order.state, sent["price"], sent["comment"]) == (OrderState.OPEN, "104990", order.refs["comment"])
