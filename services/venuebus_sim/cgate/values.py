"""Plaza-2's field types: their sizes, and values to and from their bytes."""

import functools
import re
import struct
from collections.abc import Callable
from dataclasses import dataclass
from datetime import datetime
from decimal import Decimal
from typing import Any

ENCODING = "cp1251"
_TIME = struct.Struct("<H5BxH")
_INTEGERS = {"i1": "b", "i2": "h", "i4": "i", "i8": "q", "u1": "B", "u2": "H", "u4": "I", "u8": "Q"}


@dataclass(frozen=True)
class FieldType:
    size: int
    align: int
    code: str
    """For `struct`, which packs what `encode` returns and unpacks what `decode` takes."""
    encode: Callable[[Any], Any]
    decode: Callable[[Any], Any]
    """Gives the value as the bus carries it."""
    zero: Any = b""


@functools.lru_cache(1024)
def field_type(name: str) -> FieldType:
    if code := _INTEGERS.get(name):
        size = int(name[1])
        return FieldType(size, min(size, 4), code, int, str if size == 8 else int, 0)
    if name == "f":
        return FieldType(8, 4, "d", float, lambda real: f"{Decimal(repr(real)):f}", 0.0)
    if name == "t":
        return FieldType(10, 2, "10s", _encode_time, _decode_time)
    if name == "a":
        return FieldType(1, 1, "1s", functools.partial(_encode_text, 1), _decode_text)
    if match := re.fullmatch(r"([cbz])([0-9]{1,4})", name):
        length = int(match[2])
        if match[1] == "c":
            return FieldType(length + 1, 1, f"{length + 1}s", functools.partial(_encode_text, length), _decode_text)
        if match[1] == "b":
            return FieldType(length, 1, f"{length}s", bytes, bytes.hex)
        return FieldType(length + 4, 4, f"{length + 4}s", _encode_counted, _decode_counted)
    if (match := re.fullmatch(r"[ds]([1-9][0-9]?)\.([0-9]{1,2})", name)) and int(match[2]) <= int(match[1]):
        encode = functools.partial(_encode_decimal, int(match[1]), int(match[2]))
        zero = encode(0)
        return FieldType(len(zero), 1, f"{len(zero)}s", encode, _decode_decimal, zero)
    raise ValueError(f"{name!r} is not a Plaza-2 field type")


def _encode_text(length: int, text: str) -> bytes:
    data = text.encode(ENCODING, "replace")
    if len(data) > length:
        raise ValueError(f"{text!r} is longer than {length} characters")
    return data


def _decode_text(data: bytes) -> str:
    return data.partition(b"\0")[0].decode(ENCODING, "replace")


def _encode_counted(data: bytes) -> bytes:
    return len(data).to_bytes(4, "little") + data


def _decode_counted(data: bytes) -> str:
    return data[4 : 4 + int.from_bytes(data[:4], "little")].hex()


def _encode_time(at: datetime) -> bytes:
    return _TIME.pack(at.year, at.month, at.day, at.hour, at.minute, at.second, at.microsecond // 1000)


def _decode_time(data: bytes) -> str | None:
    return "{:04}-{:02}-{:02}T{:02}:{:02}:{:02}.{:03}".format(*_TIME.unpack(data)) if any(data) else None


@functools.lru_cache(4096)
def _encode_decimal(precision: int, scale: int, value: Decimal | int | str) -> bytes:
    """Two digits to a byte, with the point on a byte boundary."""
    text = f"{Decimal(value):.{scale}f}"
    mantissa = abs(int(text.replace(".", "")))
    if mantissa >= 10**precision:
        raise ValueError(f"{value} does not fit d{precision}.{scale}")
    pairs = precision // 2 + ((precision | scale) & 1)
    digits = str(mantissa * 10 ** (scale % 2)).zfill(2 * pairs)
    body = [int(digits[at : at + 2]) for at in range(0, len(digits), 2)]
    if mantissa and text.startswith("-"):
        body[0] |= 0x80
    return bytes([scale, precision, *body])


@functools.lru_cache(4096)
def _decode_decimal(data: bytes) -> str | None:
    scale, precision, first, *others = data
    if not precision:
        return None
    digits = "".join(f"{pair:02}" for pair in (first & 0x7F, *others))
    point = len(digits) - scale - scale % 2
    fraction = f".{digits[point : point + scale]}" if scale else ""
    return f"{'-' if first & 0x80 else ''}{int(digits[:point] or 0)}{fraction}"
