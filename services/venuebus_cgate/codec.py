"""Rows and commands: bytes to cells and back, by the layout that the library describes. No I/O."""

import codecs
import functools
import math
import re
import struct
from collections.abc import Callable, Iterable, Mapping, Sequence
from datetime import datetime
from decimal import Decimal
from operator import itemgetter
from typing import Any, NamedTuple

import msgspec

from venuebus.adapters import compiled
from venuebus.errors import VenueError
from venuebus.models.replication import Cell

MAX_ROW_BYTES = 128 * 1024
MEMO_SIZE = 4096
MEMO_KEY_BYTES = 32

Row = Sequence[Any]
"""Cells in wire form: 64-bit integers, decimals and times are strings."""

_INTEGERS = {"i1": "b", "i2": "h", "i4": "i", "i8": "q", "u1": "B", "u2": "H", "u4": "I", "u8": "Q"}
_PAIRS = [f"{pair:02}" for pair in range(100)]
_from_cp1251 = codecs.getdecoder("cp1251")
_TIME = struct.Struct("<H5BxH")
_KINDS = {"i": "i[1248]", "u": "u[1248]", "t": "t", "f": "f", "d": r"[ds]\d+\.\d+", "c": r"a|c\d+", "z": r"z\d+"}

fast = compiled("venuebus_cgate._cells")


class SchemeError(VenueError):
    """A scheme cannot be used, or data does not fit it."""


class Field(NamedTuple):
    name: str
    type: str
    offset: int
    size: int


def decode_decimal(data: bytes) -> str | None:
    """Scale, precision, then two digits a byte, with the sign on the first. What is not that is no value."""
    scale, precision, first = data[:3]
    try:
        # Some writers put 0x80 for a later pair of zeros.
        digits = _PAIRS[first & 0x7F] + "".join([_PAIRS[0 if pair == 0x80 else pair] for pair in data[3:]])
    except IndexError:
        return None
    point = len(digits) - scale - scale % 2
    if not precision or point < 0:
        return None
    text = digits[:point].lstrip("0") or "0"
    if scale:
        text = f"{text}.{digits[point : point + scale]}"
    return f"-{text}" if first & 0x80 and text.strip("0.") else text


def decode_time(data: bytes) -> str | None:
    year, month, day, hour, minute, second, millisecond = _TIME.unpack(data)
    try:
        moment = datetime(year, month, day, hour, minute, second, millisecond * 1000)  # noqa: DTZ001
    except ValueError:
        return None
    return moment.isoformat(timespec="milliseconds")


def decode_text(data: bytes) -> str:
    return _from_cp1251(data.partition(b"\0")[0], "replace")[0]


def _decode_float(data: bytes) -> str | None:
    [value] = struct.unpack("<d", data)
    return format(Decimal(repr(value)), "f") if math.isfinite(value) else None


def _decode_counted(data: bytes) -> str:
    return data[4 : 4 + int.from_bytes(data[:4], "little")].hex()


class _Memo(dict[bytes, Cell]):
    """Prices, times and names repeat from row to row."""

    def __init__(self, decode: Callable[[bytes], Cell]) -> None:
        self._decode = decode

    def __missing__(self, data: bytes) -> Cell:
        if len(self) >= MEMO_SIZE:
            self.clear()
        cell = self[data] = self._decode(data)
        return cell


_MEMOS = {decode: _Memo(decode).__getitem__ for decode in (decode_decimal, decode_time, decode_text)}


_LETTERS = [msgspec.json.encode(decode_text(bytes([byte])))[1:-1] for byte in range(256)]


def _kind(field: Field) -> str:
    """A type that we do not know stays bytes."""
    return next((kind for kind, types in _KINDS.items() if re.fullmatch(types, field.type)), "b")


def _reader(field: Field) -> tuple[str, Callable[[Any], Cell] | None]:
    """The struct code of a field, and what turns its value into a cell."""
    kind, size = _kind(field), field.size
    if kind in "iu":
        return _INTEGERS[field.type], repr if field.type[1] == "8" else None
    if kind == "t":
        return "10s", _MEMOS[decode_time]
    if kind == "f":
        return "8s", _decode_float
    if kind == "d":
        return f"{max(size, 3)}s", _MEMOS[decode_decimal] if size <= MEMO_KEY_BYTES else decode_decimal
    if kind == "c":
        return f"{size}s", _MEMOS[decode_text] if size <= MEMO_KEY_BYTES else decode_text
    return f"{size}s", _decode_counted if kind == "z" else bytes.hex


def _writer(field: Field) -> tuple[Any, Callable[..., None], int, int]:
    """The type of value that a field takes, what puts one at an offset, that offset, and the limit for a text."""
    takes = int if field.type in _INTEGERS else str if field.type.startswith("c") else ()
    return takes, struct.Struct(f"<{_reader(field)[0]}").pack_into, field.offset, field.size - 1


class Layout:
    """One table or message."""

    def __init__(self, name: str, size: int, fields: Sequence[Field], id: int = 0) -> None:
        self.name = name
        self.size = size
        self.id = id
        self.fields = {field.name: field for field in fields}
        self.columns = list(self.fields)
        self.stride = size + len(fields)
        """The size of a record: a row, and then its null map."""
        if size > MAX_ROW_BYTES:
            raise SchemeError(f"a row of {name} takes {size} bytes; the limit is {MAX_ROW_BYTES}")
        if not fields or len(self.fields) != len(fields):
            raise SchemeError(f"{name} has no fields, or two of one name")
        by_offset = sorted(fields, key=lambda field: field.offset)
        codes, end = "<", 0
        for field in by_offset:
            code = _reader(field)[0]
            if not end <= field.offset <= size - field.size or struct.calcsize(f"<{code}") != field.size:
                raise SchemeError(f"{name}.{field.name}, of type {field.type}, does not fit its offset and size")
            codes, end = f"{codes}{field.offset - end}x{code}", field.offset + field.size
        self._struct = struct.Struct(f"{codes}{size - end}x")
        self._plan = [(by_offset.index(field), _reader(field)[1]) for field in fields]
        self._named_plan = [(field.name.lower(), *step) for field, step in zip(fields, self._plan, strict=True)]
        self._writers = {field.name: _writer(field) for field in fields}

    @functools.cached_property
    def encoder(self) -> Any:
        """The compiled way from records to JSON, if there is one. It gives what `decode` and msgspec would."""
        columns = [(_kind(field), field.offset, field.size) for field in self.fields.values()]
        return fast and fast.Encoder(self.size, columns, _LETTERS)

    def decode(self, rows: Sequence[bytes], nulls: Sequence[bytes] = ()) -> list[Row]:
        """Column by column, so that the work on each cell is done in C. `nulls` has each row's null map."""
        if wrong := set(map(len, rows)) - {self.size}:
            raise self._misfit(wrong.pop())
        if not rows:
            return []
        raw = list(zip(*map(self._struct.unpack, rows), strict=True))
        columns = [map(convert, raw[at]) if convert else raw[at] for at, convert in self._plan]
        decoded: list[Row] = list(zip(*columns, strict=True))
        if any(1 in flags for flags in set(nulls)):
            for number, flags in enumerate(nulls):
                if 1 in flags:
                    pairs = zip(decoded[number], flags.ljust(len(columns), b"\0"), strict=False)
                    decoded[number] = tuple([None if flag == 1 else cell for cell, flag in pairs])
        return decoded

    def read(self, data: bytes) -> dict[str, Any]:
        """One message, by field name in lower case: the reply to ChangePassword has capitals."""
        if len(data) != self.size:
            raise self._misfit(len(data))
        raw = self._struct.unpack(data)
        return {name: convert(raw[at]) if convert else raw[at] for name, at, convert in self._named_plan}

    def encode(self, values: Mapping[str, int | str]) -> bytes:
        """A command, with zeros in the other fields. Raises ValueError for a value that does not fit."""
        data, writers = bytearray(self.size), self._writers
        if not values.keys() <= writers.keys():
            self.require(values)
        for name, value in values.items():
            takes, put, offset, limit = writers[name]
            if not isinstance(value, takes):
                raise SchemeError(f"{self.name}.{name} has the unexpected type {self.fields[name].type}")
            try:
                put(data, offset, value if takes is int else encode_text(name, value, limit))
            except struct.error:
                raise ValueError(f"{name}: is out of range for a field of type {self.fields[name].type}") from None
        return bytes(data)

    def require(self, names: Iterable[str]) -> None:
        if missing := [name for name in names if name not in self.fields]:
            raise SchemeError(f"the scheme of {self.name} lacks the field {', '.join(missing)}")

    def picker(self, names: Sequence[str]) -> Callable[[Row], tuple[Any, ...]]:
        """Takes two or more cells from a row, with None for a field that this layout lacks."""
        places = [self.columns.index(name) if name in self.fields else -1 for name in names]
        pick = itemgetter(*places)
        return pick if -1 not in places else lambda row: pick((*row, None))

    def _misfit(self, size: int) -> SchemeError:
        return SchemeError(f"a row of {self.name} has {size} bytes, and its scheme says {self.size}")


def encode_text(name: str, value: str, limit: int) -> bytes:
    """The error never repeats the value, which may be a password."""
    try:
        text = value.encode() if value.isascii() else value.encode("cp1251")
    except UnicodeEncodeError:
        raise ValueError(f"{name}: has a character that Windows-1251 lacks") from None
    if not value.isprintable():
        raise ValueError(f"{name}: has a control character")
    if len(text) > limit:
        raise ValueError(f"{name}: is longer than the limit of {limit} characters")
    return text
