"""Single fields. One that cannot be read counts as absent, so that it costs no more than itself."""

import contextlib
from collections.abc import Mapping
from datetime import date
from decimal import Context, Decimal

from venuebus.adapters.fix import MalformedError, parse_number
from venuebus.models.scalars import EXACT, MAX_DIGITS

MAX_ID = 200
_NO_ID = frozenset({"", "NONE", "NULL", "N/A", "[N/A]", "NA", "UNKNOWN", "*", "-1"})
_STEP = Decimal("1e-20")
_SIGNIFICANT = Context(prec=20)


def number(fields: Mapping[str, str], tag: str | None) -> Decimal | None:
    try:
        return parse_number(text) if tag and (text := fields.get(tag)) else None
    except MalformedError:
        return None


def amount(fields: Mapping[str, str], tag: str | None) -> Decimal | None:
    value = number(fields, tag)
    if value is None or not value.is_signed():
        return value
    return None if value else value.copy_abs()


def identifier(fields: Mapping[str, str], tag: str) -> str | None:
    text = fields.get(tag, "")
    return text if len(text) <= MAX_ID and text.isprintable() and text.upper() not in _NO_ID else None


def day(text: str) -> date | None:
    with contextlib.suppress(ValueError):
        return date(int(text[:4]), int(text[4:6]), int(text[6:8]))
    return None


def on_the_wire(value: Decimal) -> Decimal | None:
    """A figure that we have worked out, if a message can hold it."""
    if value.adjusted() >= MAX_DIGITS - 1:
        return None
    return EXACT.quantize(value, _STEP).normalize(EXACT) if value.as_tuple().exponent < -20 else value  # type: ignore[operator]


def ratio(top: Decimal, bottom: Decimal) -> Decimal | None:
    return on_the_wire(_SIGNIFICANT.divide(top, bottom))
