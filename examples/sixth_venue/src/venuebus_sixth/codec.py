"""Lines to the exchange's messages, and back. No I/O."""

import json
from typing import Annotated, Literal

from pydantic import BaseModel, Field, TypeAdapter, ValidationError

from venuebus.models.scalars import Dec, Line, Symbol, UnsignedDec

MAX_LINE = 64 * 1024


class ProtocolError(Exception):
    """The exchange sent something that its protocol does not allow."""


class Signal(BaseModel):
    type: Literal["ready", "heartbeat"]


class Denied(BaseModel):
    type: Literal["denied"]
    reason: str


class Prices(BaseModel):
    type: Literal["quote"]
    symbol: Symbol
    bid: Dec
    ask: Dec


class OrderUpdate(BaseModel):
    type: Literal["order"]
    id: Line
    ref: Line
    symbol: Symbol
    side: Literal["B", "S"]
    price: Dec
    quantity: UnsignedDec
    status: Literal["live", "filled", "cancelled", "refused"]
    filled: UnsignedDec
    average: Dec | None = None
    reason: str | None = None


class CancelRefused(BaseModel):
    type: Literal["cancel_refused"]
    ref: Line
    reason: str


Incoming = Signal | Denied | Prices | OrderUpdate | CancelRefused
_INCOMING: TypeAdapter[Incoming] = TypeAdapter(Annotated[Incoming, Field(discriminator="type")])


def decode(line: bytes) -> Incoming:
    try:
        return _INCOMING.validate_json(line)
    except ValidationError as error:
        first = error.errors()[0]
        raise ProtocolError(f"{'.'.join(map(str, first['loc'])) or 'message'}: {first['msg']}") from None


def encode(kind: Literal["login", "place", "cancel"], **fields: str) -> bytes:
    return json.dumps({"type": kind, **fields}).encode() + b"\n"
