from decimal import Decimal

import pytest
from hypothesis import given
from hypothesis import strategies as st

from venuebus_sim.gsx.exchange import Exchange, Order


def values(message, *tags):
    return [message[tag] for tag in tags]


async def test_an_order_is_acknowledged_listed_and_cancelled_with_the_venues_quirks(venue, client):
    ack = await client.place()
    order_id = ack[37]
    assert values(ack, 11, 17, 39, 41, 150, 151) == ["a1", order_id, "0", "*", "0", "0"]
    assert values(await client.ask("M", {66: order_id}), 431, 11, 39, 151) == ["3", order_id, "A", "0.1"]
    await venue.inject("fill", venue_order_id=order_id, quantity="0.04")
    assert values(await client.ask("M", {66: f"1,{order_id}"}), 73, 39, 14, 151, 6) == [
        "1",
        "1",
        "0.04",
        "0.06",
        "6000",
    ]
    assert values(await client.cancel(order_id), 35, 11, 41, 39, 150, 14) == ["8", "a1", "*", "4", "6", "0"]
    assert values(await client.ask("M", {66: order_id}), 431, 68, 11, 58) == ["5", "0", "*", "order not exist"]
    assert values(await client.cancel(order_id), 35, 58, 102) == ["9", "order no not exist", "1"]
    assert [(entry.state, entry.filled_quantity) for entry in venue.ledger()] == [("cancelled", "0.04")]


@pytest.mark.parametrize(
    ("changes", "text"),
    [
        ({55: "OLD/USD"}, "symbol not trading"),
        ({55: "NO/USD"}, "order symbol has not been existed"),
        ({38: "0.00001"}, "order amount or quantity less than min setting"),
        ({44: 1}, "price out of range"),
        ({54: 5}, "action is invalid"),
        ({40: 3}, "order type is invalid"),
        ({38: 5000}, "account balance is not enough"),
        ({44: "6E+3"}, "price is invalid"),
        ({44: "6000.001"}, "price is invalid"),
        ({152: 5}, "quantity is invalid"),
        ({38: -1}, "amount is invalid"),
    ],
)
async def test_a_refusal_differs_only_in_its_id_and_text(venue, client, changes, text):
    assert values(await client.place(changes), 37, 17, 39, 150, 58) == ["null", "null", "0", "0", text]
    assert [entry.state for entry in venue.ledger()] == ["refused"]


@pytest.mark.parametrize(
    ("changes", "text"),
    [({37: "x"}, "wrong order number format"), ({55: "ETH/USD"}, "wrong order symbol"), ({54: 2}, "wrong order side")],
)
async def test_a_wrong_cancel_leaves_the_order_live(venue, client, changes, text):
    assert values(await client.cancel((await client.place())[37], changes), 35, 58, 102) == ["9", text, "99"]
    assert venue.ledger()[0].state == "live"


@pytest.mark.parametrize(
    ("changes", "filled"),
    [({44: 6600}, "0.1"), ({40: 1, 44: 0, 54: 2, 38: 3}, "3"), ({40: 1, 44: 0, 38: 0, 152: 500}, "0.0793")],
)
async def test_a_marketable_order_fills_without_a_word(venue, client, changes, filled):
    ack = await client.place(changes)
    assert values(await client.cancel(ack[37], {54: ack[54]}), 58, 102) == ["order has execute", "0"]
    assert [(entry.state, entry.filled_quantity) for entry in venue.ledger()] == [("filled", filled)]


async def test_the_market_fills_an_order_that_it_passes_and_can_push_the_fill(venue, client):
    await venue.inject("push_fills")
    await venue.inject("unknown_tags")
    await client.place()
    await venue.inject("move", price="5990")
    assert values(await client.read(), 150, 39, 31, 32, 14, 9001) == ["F", "2", "6000", "0.1", "0.1", "x=y"]


async def test_a_list_holds_twenty_orders(venue, client):
    for _ in range(21):
        await venue.inject("order_elsewhere")
    ids = [entry.venue_order_id for entry in venue.ledger()]
    assert (await client.ask("M", {66: "*"})).every(11) == ids[:0:-1]
    assert (await client.ask("M", {66: ",".join(ids[:20])})).every(11) == ids[:20]
    assert (await client.ask("M", {66: ",".join(ids)}))[58] == "orderList is invalid"
    await venue.inject("strict_list")
    assert (await client.ask("M", {66: f"1,{ids[0]}"}))[58] == "order not exist"


async def test_a_swallowed_order_is_live_and_a_rejected_one_is_not(venue, client):
    await venue.inject("swallow_order")
    client.order()
    assert await client.drain() == []
    await venue.inject("session_reject")
    assert values(await client.place(), 35, 45, 58) == ["3", "4", "sys error"]
    assert [entry.state for entry in venue.ledger()] == ["live", "refused"]


async def test_held_and_delayed_acknowledgements_arrive_in_order(venue, client):
    await venue.inject("hold_acks")
    client.order()
    assert await client.drain() == []
    await venue.inject("release_acks")
    await venue.inject("delay_acks", seconds=0.01)
    assert (await client.place({11: "a2"}))[11] == "a1"
    assert (await client.read())[11] == "a2"


ORDERS = st.tuples(st.sampled_from("12"), st.integers(6290, 6310), st.integers(1, 30), st.booleans())


@given(st.lists(ORDERS, max_size=20), st.integers(0, 9))
def test_fills_add_up_within_their_limits_and_the_book_never_crosses(steps, seed):
    fills = []
    exchange = Exchange(seed, lambda: 1.7e9, lambda *fill: fills.append(fill))
    for side, price, quantity, wander in steps:
        order = Order("a", "BTC/USD", side, "2", Decimal(price), Decimal(quantity), Decimal(0))
        exchange.accept(order)
        exchange.match(order)
        if wander:
            exchange.wander()
        assert exchange.depth("BTC/USD", "1")[0][0] < exchange.depth("BTC/USD", "2")[0][0]
    for order in exchange.orders.values():
        own = [(price, size) for filled, price, size in fills if filled is order]
        assert sum(size for _, size in own) + order.leaves == order.quantity
        assert all(price <= order.price if order.side == "1" else price >= order.price for price, _ in own)


async def test_refusals_on_demand_strike_once_or_until_recovery(venue, client):
    for fault in ("refuse_order", "refuse_cancel", "refuse_list", "refuse_market"):
        await venue.inject(fault)
    assert (await client.place())[58] == "create order failure"
    order_id = (await client.place())[37]
    assert (await client.cancel(order_id))[58] == "order cancel error"
    assert (await client.ask("M", {66: "*"}))[58] == "user not exist"
    assert (await client.market("01"))[58] == "no market data"
    await venue.inject("recover")
    assert (await client.ask("M", {66: "*"}))[11] == order_id
    await venue.inject("cancel_elsewhere", venue_order_id=order_id)
    assert await client.drain() == []
    assert venue.ledger()[1].state == "cancelled"
