"""What every message, event and request has in common."""

import sys
from enum import EnumType, StrEnum
from functools import cache
from types import UnionType
from typing import Annotated, Any, Self, TypeVar, Union, get_args, get_origin

from pydantic import BaseModel, ConfigDict, ValidationError

from venuebus.contract.compiled import compiled
from venuebus.contract.models.scalars import INTERVAL_PATTERN, ORDER_ID_PATTERN, SOURCE_PATTERN, Int64, Timestamp

_PATTERNS_IN_WORDS = {
    f"^{INTERVAL_PATTERN}$": "must be a number followed by m, h, d or w, such as 5m",
    f"^{ORDER_ID_PATTERN}$": "must be 1 to 64 letters, digits, _ or -, such as my-order-1",
    f"^{SOURCE_PATTERN}$": "must be a lower-case letter, then up to 63 lower-case letters, digits or _",
}
_set = object.__setattr__
_loop = compiled("venuebus.contract.models._messages")
_layouts: dict[type, dict[str, type]] = {}
"""The type of each field, for the messages that the compiled loop writes."""

MessageT = TypeVar("MessageT", bound="Message")


def _skip_getattr(kind: type) -> None:
    """On Python 3.11 a `__getattr__` slows every read, even of an attribute that is there. Ours have no use for it."""
    if _loop and sys.version_info < (3, 12):
        _loop.skip_getattr(kind)


class _ChoiceType(EnumType):
    pass


class Choice(StrEnum, metaclass=_ChoiceType):
    """An enumeration whose members are read for every order."""


_skip_getattr(_ChoiceType)


def _assemble(model: type[MessageT], values: dict[str, Any], fields_set: set[str]) -> MessageT:
    message = object.__new__(model)
    _set(message, "__dict__", values)
    _set(message, "__pydantic_fields_set__", fields_set)
    _set(message, "__pydantic_extra__", None)
    _set(message, "__pydantic_private__", None)
    return message


_assembled = _loop.assemble if _loop else _assemble


@cache
def _all_fields(model: type[BaseModel]) -> set[str]:
    return set(model.model_fields)


class Message(BaseModel):
    """Anything on the bus. Readers ignore fields that they do not know."""

    model_config = ConfigDict(
        frozen=True, extra="ignore", hide_input_in_errors=True, use_attribute_docstrings=True, defer_build=True
    )

    def encode(self) -> bytes:
        """The wire form: UTF-8 JSON, with absent values left out."""
        quick: bytes | None = _loop and _loop.encode(self, _layouts)
        return quick or self.__pydantic_serializer__.to_json(self, exclude_none=True)

    def replacing(self, changes: dict[str, Any]) -> Self:
        """A copy with some fields changed, unchecked. It is `model_copy` at half the cost."""
        # A set of its own would be over half of a live order's memory. The model is frozen, so all can share one.
        copy: Self = _assembled(type(self), self.__dict__ | changes, _all_fields(type(self)))
        return copy


def hot(model: type[MessageT]) -> type[MessageT]:
    """Marks a message that every order makes, so that the compiled loop serves it.

    It may have no alias, serializer or private attribute. Its integers must be `Int64`, and its dicts hold text.
    """
    _layouts[model] = {name: _bare(field.annotation) for name, field in model.model_fields.items()}
    _skip_getattr(model)
    return model


def _bare(annotation: Any) -> Any:
    """The class of a field's values, other than None."""
    origin = get_origin(annotation)
    return _bare(get_args(annotation)[0]) if origin in (Annotated, Union, UnionType) else origin or annotation


class Request(Message):
    """A caller's input. An unknown field is refused, since it may be a misspelt price."""

    model_config = ConfigDict(extra="forbid")


class Empty(Request):
    """The request of an operation that takes nothing."""


class Event(Message):
    """Something that a source published. The runtime fills in the envelope."""

    source: str = ""
    """The configured connection that it came from."""
    epoch: Int64 = 0
    """Grows when another process takes the lead."""
    seq: Int64 = 0
    """Counts up from 1 for each subject within an epoch, so a gap is visible."""
    ts_recv: Timestamp = 0
    """When the adapter learnt of it."""
    ts_event: Timestamp | None = None
    """The venue's own time, where it gives one."""


def explain(error: ValidationError, prefix: str = "") -> str:
    """Name the fields at fault without repeating their values, which may be secret."""
    problems = []
    for problem in error.errors(include_input=False, include_url=False)[:10]:
        path = ".".join(str(part)[:64] for part in (prefix, *problem["loc"]) if part != "")
        text = problem["msg"].removeprefix("Value error, ")
        if problem["type"] == "extra_forbidden":
            text = "is not a known field"
        elif problem["type"] == "string_pattern_mismatch":
            text = _PATTERNS_IN_WORDS.get(problem["ctx"]["pattern"], text)
        problems.append(f"{path}: {text}" if path else text)
    return "; ".join(problems)
