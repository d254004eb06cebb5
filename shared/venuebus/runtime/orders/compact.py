"""An order in a seventh of the memory, for as long as it rests. To whoever reads it, it is an `Order` like any other.

A pydantic model keeps its fields in a dict, which for an order takes 1.6 KB. This one has a slot for each field and
ref that is present, packs its times and its fingerprint into one string of bytes, and shares equal values with other
orders. What has only a few values is kept in its class.
"""

import re
import struct
from collections.abc import Callable
from decimal import Decimal
from functools import lru_cache
from operator import attrgetter, itemgetter
from typing import Any

from venuebus.contract.models import Order

_NAMES = tuple(Order.model_fields)
_TIMES = ("ts_recv", "ts_event", "ts_created", "ts_placed")
_OF_THE_CLASS = ("source", "side", "type", "time_in_force", "state")
_SLOTTED = tuple(name for name in _NAMES if name not in (*_TIMES, *_OF_THE_CLASS, "fingerprint", "refs"))
_SHARED = frozenset({"epoch", "symbol", "tag", "placed_by", "trading_day", "reason", "venue_code", "fee_currency"})
_SPECIAL_METHODS = ("eq", "hash", "repr", "str", "iter", "setattr", "delattr", "copy", "deepcopy", "reduce_ex")
_PACKING = struct.Struct(f"{len(_TIMES)}q12s")
_ABSENT = -1
_NO_DIGEST = "00" * 12

_is_digest = re.compile("[0-9a-f]{24}").fullmatch
_values = attrgetter(*_NAMES)
_times, _class_values = itemgetter(*_TIMES), itemgetter(*_OF_THE_CLASS)
_shared = lru_cache(maxsize=4096)(lambda value: value)
_number = lru_cache(maxsize=4096)(Decimal)
"""By its text, since 1.5 equals 1.50 and is written otherwise."""
_NOTHING: dict[str, Any] = dict.fromkeys(_NAMES)
_BLANK = Order.model_construct(**_NOTHING)


def compact(order: Order) -> Order:
    """An equal order that takes less memory, or else the same one."""
    if type(order) is not Order:
        return order
    fields = order.__dict__
    times, digest, refs = _times(fields), fields["fingerprint"], fields["refs"]
    if _ABSENT in times or digest == _NO_DIGEST or not (digest is None or _is_digest(digest)):
        return order
    names = []
    moments = [_ABSENT if moment is None else moment for moment in times]
    values: list[Any] = [_PACKING.pack(*moments, bytes.fromhex(digest or _NO_DIGEST))]
    for name in _SLOTTED:
        if (value := fields[name]) is not None:
            names.append(name)
            values.append(
                _shared(value) if name in _SHARED else _number(str(value)) if type(value) is Decimal else value
            )
    if refs is not None:
        # An identifier stays the very string under which the order is filed.
        values += _shared(tuple(refs)), *[_shared(ref) if name.startswith("_") else ref for name, ref in refs.items()]
    shape, setters = _shape(tuple(names), _class_values(fields), None if refs is None else len(refs))
    small: Order = shape()
    for set_slot, value in zip(setters, values, strict=True):
        set_slot(small, value)
    return small


def _time(index: int) -> property:
    def read(order: Any) -> int | None:
        moment: int = _PACKING.unpack(order._packed)[index]
        return None if moment == _ABSENT else moment

    return property(read)


def _fingerprint(order: Any) -> str | None:
    digest: str = _PACKING.unpack(order._packed)[-1].hex()
    return None if digest == _NO_DIGEST else digest


def _refs(slots: list[str]) -> property:
    return property(lambda order: {name: getattr(order, slots[at]) for at, name in enumerate(order._ref_names)})


def _of_a_whole_one(name: str) -> property:
    return property(lambda order: getattr(_BLANK.replacing(order.__dict__), name))


# A subclass of the model would have room for the model's own state, which is a quarter of the whole.
_Compact = type(
    "Order",
    (),
    {
        "__slots__": ("_packed",),
        **{name: _of_a_whole_one(name) for name in dir(Order) if name[0] != "_" or name.startswith("__pydantic")},
        **{f"__{name}__": _of_a_whole_one(f"__{name}__") for name in _SPECIAL_METHODS},
        **_NOTHING,
        **{name: _time(index) for index, name in enumerate(_TIMES)},
        "fingerprint": property(_fingerprint),
        "__class__": property(lambda _: Order),
        "__dict__": property(lambda order: dict(zip(_NAMES, _values(order), strict=True))),
    },
)


@lru_cache(maxsize=2048)
def _shape(
    names: tuple[str, ...], class_values: tuple[Any, ...], refs: int | None
) -> tuple[type, list[Callable[[Order, Any], None]]]:
    """A class, and what fills each of its slots. A source's orders come in a few dozen shapes."""
    members = dict(zip(_OF_THE_CLASS, class_values, strict=True))
    if refs is not None:
        slots = [f"_ref_{index}" for index in range(refs)]
        names, members["refs"] = (*names, "_ref_names", *slots), _refs(slots)
    shape = type("Order", (_Compact,), {"__slots__": names, **members})
    return shape, [getattr(shape, name).__set__ for name in ("_packed", *names)]
