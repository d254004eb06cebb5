"""An order in a seventh of the memory, for as long as it rests. To whoever reads it, it is an `Order` like any other.

A pydantic model keeps its fields in a dict, which for an order takes 1.6 KB. This one has a slot for each field and
ref that is present, packs its times and its fingerprint into one string of bytes, and shares equal values with other
orders. What has only a few values is kept in its class.
"""

import re
import struct
from decimal import Decimal
from functools import lru_cache
from itertools import repeat
from operator import attrgetter, itemgetter
from types import NoneType
from typing import Any, NamedTuple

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
_times, _class_values, _slotted = itemgetter(*_TIMES), itemgetter(*_OF_THE_CLASS), itemgetter(*_SLOTTED)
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
    kinds = tuple(map(type, _slotted(fields)))
    shape = _shape(kinds, _class_values(fields), None if refs is None else len(refs))
    moments = [_ABSENT if moment is None else moment for moment in times]
    values = [
        _PACKING.pack(*moments, bytes.fromhex(digest or _NO_DIGEST)),
        *map(fields.get, shape.own),
        *map(_shared, map(fields.get, shape.shared)),
        *map(_number, map(str, map(fields.get, shape.numbers))),
    ]
    if refs is not None:
        # An identifier stays the very string under which the order is filed.
        values += _shared(tuple(refs)), *[_shared(ref) if name.startswith("_") else ref for name, ref in refs.items()]
    small: Order = shape.kind()
    list(map(object.__setattr__, repeat(small), shape.slots, values))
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


class _Shape(NamedTuple):
    kind: type
    slots: list[str]
    """The packed bytes, the three groups of fields below, and the refs."""
    own: list[str]
    shared: list[str]
    numbers: list[str]


@lru_cache(maxsize=2048)
def _shape(kinds: tuple[type, ...], class_values: tuple[Any, ...], refs: int | None) -> _Shape:
    """For the orders whose `_SLOTTED` fields have these types. A source's orders come in a few dozen shapes."""
    present = {name: kind for name, kind in zip(_SLOTTED, kinds, strict=True) if kind is not NoneType}
    shared = [name for name in present if name in _SHARED]
    numbers = [name for name, kind in present.items() if kind is Decimal]
    own = [name for name in present if name not in shared + numbers]
    slots, members = own + shared + numbers, dict(zip(_OF_THE_CLASS, class_values, strict=True))
    if refs is not None:
        of_refs = [f"_ref_{index}" for index in range(refs)]
        slots, members["refs"] = [*slots, "_ref_names", *of_refs], _refs(of_refs)
    return _Shape(
        type("Order", (_Compact,), {"__slots__": slots, **members}), ["_packed", *slots], own, shared, numbers
    )
