"""An order's compact form, and its kept bytes, are indistinguishable from the order."""

import copy
import gc
import pickle
import random
import tracemalloc
from datetime import date

import pytest
from pydantic import ValidationError

from tests.line_venue import limit_buy
from venuebus.contract import envelope
from venuebus.models import Order, OrderList
from venuebus.runtime.orders.compact import compact
from venuebus.testing import eventually

NUMBERS = ["0", "-0", "1.5", "1.50", "6300", "0.000000001", "9" * 30 + "." + "9" * 30]
TEXTS = ["", "a", 'q"\\/', "\x00\x1f\x7f\n\t\b", "é\u2028😀", "1E+5"]
MOMENTS = [0, -1, 1, 2**63 - 1, -(2**63), 1_800_000_000_123_456_789]
BY_NAME = {
    "side": ["buy", "sell"],
    "type": ["limit", "of_a_later_release"],
    "time_in_force": ["gtc", "later"],
    "state": ["open", "unknown", "filled"],
    "fill": [{"quantity": "0.00000001", "kind": "bust"}, {"quantity": "1", "price": "2", "fill_id": "é"}],
    "amendment": [{"amend_id": "a", "price": "1"}],
    "refs": [{}, {"a": "b", "é": "\n"}, {"_note": "1", "z": "", "a": "1"}],
    "counted_fills": [[], ["a", "b"]],
    "fingerprint": ["0123456789abcdef01234567", "0" * 24, "0123456789ABCDEF01234567", "odd"],
}
BY_TYPE = {"Decimal": NUMBERS, "int": MOMENTS, "bool": [True, False], "date": [date(2026, 1, 5)], "str": TEXTS}


def orders(count):
    choices = {
        name: BY_NAME.get(name) or next(values for kind, values in BY_TYPE.items() if kind in repr(field.annotation))
        for name, field in Order.model_fields.items()
    }
    for seed in range(count):
        chance = random.Random(seed)
        share = chance.choice([0.1, 0.5, 1])
        given = [name for name in choices if name in ("client_order_id", "state") or chance.random() < share]
        yield Order(**{name: chance.choice(choices[name]) for name in given})


def test_bytes_kept_from_the_journal_serve_their_own_order_once():
    order, equal = (Order(client_order_id="a", state="open") for _ in range(2))
    envelope.keep_encoded(order, b"kept")
    fresh = b'{"result":%b}' % order.encode()
    assert [envelope.success(each).payload for each in (equal, order, order)] == [fresh, b'{"result":kept}', fresh]


def test_compact_order_reads_like_the_whole_one():
    shrunk = 0
    for order in orders(300):
        small = compact(order)
        shrunk += small is not order
        assert isinstance(small, Order)
        assert (small == order, order == small, repr(small), dict(small)) == (True, True, repr(order), dict(order))
        assert (small.encode(), small.model_dump()) == (order.encode(), order.model_dump())
        assert OrderList(orders=[small]).encode() == OrderList(orders=[order]).encode()
        assert OrderList(orders=[small]).model_dump() == OrderList(orders=[order]).model_dump()
        assert (str(small), small != order, envelope.success(small)) == (str(order), False, envelope.success(order))
        assert copy.deepcopy(small) == small.model_copy(deep=True) == order
        assert small.model_copy(update={"seq": 7}) == small.replacing({"seq": 7}) == order.replacing({"seq": 7})
        with pytest.raises(ValidationError, match="frozen"):
            small.price = None
    assert shrunk > 100
    plain = Order(client_order_id="a", state="open")
    assert pickle.loads(pickle.dumps(compact(plain))) == plain
    assert hash(compact(plain)) == hash(plain)


def test_compact_order_takes_under_half_a_kilobyte_with_its_refs():
    fields = {"symbol": "A", "quantity": "1", "price": "2"}
    fields |= {"state": "open", "fingerprint": "a" * 24, "ts_recv": 2**61, "ts_created": 2**61}
    compact(Order(client_order_id="first", venue_order_id="", refs={"id": "", "_note": ""}, **fields))
    tracemalloc.start()
    try:
        ids = ({"venue_order_id": str(n), "refs": {"id": f"i-{n}", "_note": str(n % 2 + 10)}} for n in range(500))
        kept = [compact(Order(client_order_id=f"o-{n}", **each, **fields)) for n, each in enumerate(ids)]
        gc.collect(0)
        assert tracemalloc.get_traced_memory()[0] / len(kept) < 512
    finally:
        tracemalloc.stop()


async def test_resting_order_is_compacted_and_can_still_be_cancelled(bridge, start_line, monkeypatch):
    monkeypatch.setattr("venuebus.runtime.orders.bookkeeper.CHECKPOINT_SECONDS", 0.05)
    made = []
    monkeypatch.setattr(
        "venuebus.runtime.orders.blotter.compact", lambda order: made.append(compact(order)) or made[-1]
    )
    await start_line()
    placed = await bridge.client.place("line", limit_buy("a"))
    await eventually(lambda: placed in made)
    assert type(made[-1]) is not Order
    assert await bridge.client.place("line", limit_buy("a")) == placed
    assert (await bridge.client.cancel("line", "a")).state == "cancelled"
