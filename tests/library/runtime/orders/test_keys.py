import random

import pytest

from tests.model.scripted import scripted
from venuebus.models import Order
from venuebus.runtime.orders.keys import VENUE_ID, Keys, identifiers

VALUES = ("1", "2", "a=b")
REFS = ("local", VENUE_ID, "_note")


def test_index_has_an_id_with_its_day_too_and_no_notes():
    refs = {"local": "5", "_note": "6"}
    order = Order(client_order_id="a", state="open", venue_order_id="7", trading_day="2026-01-05", refs=refs)
    assert identifiers(order) == ["local=5", "venue_order_id=7", "venue_order_id=7@2026-01-05"]
    assert identifiers(order.replacing({"external": True, "twin": "b"})) == []


@pytest.mark.parametrize("seed", range(5))
def test_a_key_finds_just_the_orders_that_have_it_now(seed):
    chance, keys, orders = random.Random(seed), Keys(), {}
    for _ in range(200):
        name = chance.choice("abcd")
        order = Order(
            client_order_id=name,
            state="open",
            venue_order_id=chance.choice((None, *VALUES)),
            refs={ref: chance.choice(VALUES) for ref in REFS if chance.random() < 0.5},
            external=True,
            twin="x" if chance.random() < 0.2 else None,
        )
        if name not in orders:
            keys.add(orders.setdefault(name, order))
        elif chance.random() < 0.2:
            keys.remove(orders.pop(name))
        else:
            if chance.random() < 0.5:
                field = chance.choice(("venue_order_id", "refs", "twin"))
                order = orders[name].replacing({field: getattr(order, field)})
            keys.change(orders[name], order)
            orders[name] = order
        for ref in REFS:
            for value in VALUES:
                holders = [name for name, order in orders.items() if f"{ref}={value}" in identifiers(order)]
                assert sorted(keys.find(value, ref)) == sorted(holders)


@scripted()
async def test_adapter_may_look_an_order_up_by_a_number(rig):
    order = await rig.place("a", "7")
    assert rig.desk.match(7) == await rig.desk.find(7) == order
