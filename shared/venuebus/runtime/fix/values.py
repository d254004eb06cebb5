"""The wire forms of numbers and times."""

import re
import time
from datetime import UTC, datetime
from decimal import Decimal
from functools import lru_cache

from venuebus.contract.models.scalars import parse_decimal, plain

SECOND = 10**9

_NUMBER = re.compile(r"-?([0-9]{1,60}\.?[0-9]{0,60}|\.[0-9]{1,60})([eE][-+]?[0-9]{1,2})?")
_MINUTE = re.compile("[0-9]{8}-[0-9]{2}:[0-9]{2}:")
_SECONDS = {f"{second:02d}": second * SECOND for second in range(61)}
_MILLISECONDS = [f".{count:03d}" for count in range(1000)]
_NANOSECONDS = {"": 0} | {text: count * 1_000_000 for count, text in enumerate(_MILLISECONDS)}


class MalformedError(ValueError):
    """The venue sent something that cannot be read."""


def parse_integer(text: str) -> int | None:
    return int(text) if text.isascii() and text.isdigit() and len(text) <= 18 else None


@lru_cache(maxsize=4096)
def parse_number(text: str) -> Decimal:
    """FIX allows `5.` and `.5`, and an engine written in Java prints a zero of eight places as `0E-8`."""
    try:
        return parse_decimal(text)
    except ValueError:
        try:
            return parse_decimal(plain(Decimal(text)) if _NUMBER.fullmatch(text) else "")
        except ValueError:
            raise MalformedError(f"{text[:40]!r} is not a number") from None


def parse_timestamp(text: str) -> int | None:
    """UTC nanoseconds, or None for text that is not a UTCTimestamp."""
    if not text or (minute := _minute(text[:15])) is None or (second := _SECONDS.get(text[15:17])) is None:
        return None
    if (nanoseconds := _NANOSECONDS.get(text[17:])) is not None:
        return minute + second + nanoseconds
    fraction = text[18:]
    if text[17] != "." or len(fraction) > 12 or not (fraction.isascii() and fraction.isdigit()):
        return None
    return minute + second + int(fraction[:9].ljust(9, "0"))


@lru_cache(maxsize=64)
def _minute(text: str) -> int | None:
    if not _MINUTE.fullmatch(text):
        return None
    try:
        moment = datetime(int(text[:4]), int(text[4:6]), int(text[6:8]), int(text[9:11]), int(text[12:14]), tzinfo=UTC)
    except ValueError:
        return None
    return int(moment.timestamp()) * SECOND if 1970 <= moment.year < 2262 else None


def format_timestamp(nanoseconds: int) -> str:
    milliseconds = nanoseconds // 1_000_000
    return _second(milliseconds // 1000) + _MILLISECONDS[milliseconds % 1000]


@lru_cache(maxsize=2)
def _second(seconds: int) -> str:
    return time.strftime("%Y%m%d-%H:%M:%S", time.gmtime(seconds))
