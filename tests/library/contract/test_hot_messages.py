"""A message that the compiled loop serves is written, copied and read like any other."""

import pickle
import random
from datetime import date
from decimal import Decimal
from enum import StrEnum

import pytest
from pydantic import PrivateAttr

from tests.fuzz.bus import ORDER, encoded_alike
from tests.loops import loop
from venuebus.contract.models import base
from venuebus.contract.models.orders import Amendment
from venuebus.models import ErrorCode, Order, OrderState

PLAIN = {
    str: ["", "a b/c~", ErrorCode.HALTED],
    Decimal: [Decimal(text) for text in ("0", "-1.50", "0.000001", "9" * 30)],
    int: [0, -(2**63), 2**63 - 1],
    bool: [True, False],
    dict: [{}, {"a": "1", "b": ""}],
}
ODD = {
    str: ['"', "\\", "\n", "\x00", "\x7f", "é", "x" * 4090],
    Decimal: [Decimal("1E+3"), Decimal("1E-9")],
    dict: [{'"': "a"}, {"a": "é"}],
    date: [date(2026, 1, 2)],
    list: [[], ["a"]],
    Amendment: [Amendment(amend_id="a")],
}


def drawn(chance, model, oddness):
    values = {}
    for name, kind in base._layouts[model].items():
        if kind in base._layouts:
            choices = [drawn(chance, kind, oddness)]
        else:
            choices = list(kind) if issubclass(kind, StrEnum) else PLAIN.get(kind, [])
        values[name] = chance.choice([None, *(ODD.get(kind, []) if chance.random() < oddness else choices)])
    return model.model_construct(**values)


@pytest.mark.parametrize("model", base._layouts)
def test_compiled_loop_writes_what_pydantic_does(model):
    encode, chance = loop("venuebus.contract.models._messages").encode, random.Random(1)
    for _ in range(300):
        plain = drawn(chance, model, 0)
        assert encode(plain, base._layouts)
        encoded_alike(plain)
        encoded_alike(drawn(chance, model, 0.1))


def test_value_from_a_later_release_is_written_unchanged():
    order = Order.model_validate_json('{"client_order_id":"a","state":"open","type":"pegged"}')
    assert encoded_alike(order)
    assert b'"type":"pegged"' in order.encode()


def test_both_versions_make_the_same_copy():
    parts = Order, ORDER.__dict__ | {"seq": 2}, {"seq"}
    compiled = loop("venuebus.contract.models._messages").assemble(*parts)
    assert compiled.__getstate__() == base._assemble(*parts).__getstate__()
    assert pickle.loads(pickle.dumps(compiled)) == ORDER.model_copy(update={"seq": 2})


def test_missing_names_are_missed_and_a_subclass_keeps_its_private_attributes():
    class Noted(Order):
        _note: str = PrivateAttr("kept")

    assert Noted(client_order_id="a", state=OrderState.OPEN)._note == "kept"
    for holder in (ORDER, OrderState):
        with pytest.raises(AttributeError, match="absent"):
            _ = holder.absent
    assert [getattr(OrderState, state.name) for state in OrderState] == list(OrderState)
