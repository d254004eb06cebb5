"""Bytes to messages and back: one JSON object to a line, with every scalar in a string."""

import json
import re
from collections.abc import Mapping
from dataclasses import dataclass
from enum import IntEnum
from typing import Any

import msgspec

MAX_FRAME_BYTES = 32 * 1024 * 1024
"""An order list is one frame, of about 300 bytes an order."""
BLOCK_BYTES = 256
_TERMINATOR = b"\r\n\r\n"
_EXCERPT_BYTES = 4096
_INTEGER = re.compile(r"-?[0-9]{1,19}")
_SURROGATE = re.compile("[\ud800-\udfff]")
_read_json, _write_json = msgspec.json.Decoder().decode, msgspec.json.Encoder().encode

Fields = Mapping[str, Any]


class Protocol(IntEnum):
    QUOTE = 1001
    BOOK = 1002
    ORDER_PUSH = 6001
    ERROR_PUSH = 6002
    PLACE = 6003
    SET_STATUS = 6004
    CHANGE = 6005
    UNLOCK = 6006
    FUNDS = 6007
    ORDER_LIST = 6008
    POSITIONS = 6009


class MalformedError(ValueError):
    """The venue sent something that cannot be used."""


class Message(msgspec.Struct, frozen=True):
    protocol: int
    code: int
    text: str
    data: Fields
    """RetData; empty where there is none."""
    head: bytes = b""
    """The start of the frame, for a fault's excerpt."""


@dataclass(frozen=True, slots=True)
class Garbled:
    reason: str
    head: bytes


def encode(protocol: Protocol, params: Mapping[str, int | str]) -> bytes:
    """One request, padded with spaces to whole blocks.

    The server reads 1024 bytes at a time, and loses a request whose terminator opens a read. In a burst of whole
    blocks, no terminator can.
    """
    body = {"Protocol": str(protocol), "Version": "1", "ReqParam": {key: str(value) for key, value in params.items()}}
    line = _write_json(body)
    return line + b" " * (-(len(line) + len(_TERMINATOR)) % BLOCK_BYTES) + _TERMINATOR


def optional(fields: Fields, name: str, alias: str | None = None) -> int | None:
    """The whole number under the name, or else under its alias."""
    value = fields.get(name)
    if type(value) is str and value.isdigit() and value.isascii() and len(value) < 20:
        return int(value)
    if value is None or value == "":
        return optional(fields, alias) if alias else None
    if type(value) in (str, int) and _INTEGER.fullmatch(str(value)):
        return int(value)
    raise MalformedError(f"{name} is not a whole number")


def required(fields: Fields, name: str, alias: str | None = None) -> int:
    if (value := optional(fields, name, alias)) is None:
        raise MalformedError(f"{name}{f' or {alias}' if alias else ''} is missing")
    return value


def text(fields: Fields, name: str) -> str:
    """JSON can escape half a character, which nothing could then publish or store."""
    value = fields.get(name)
    if not isinstance(value, str):
        return ""
    return value if value.isascii() else _SURROGATE.sub("\ufffd", value)


def rows(fields: Fields, name: str) -> list[Fields]:
    """An empty array may come as null, or not at all."""
    value = fields.get(name)
    if value is None:
        return []
    if not isinstance(value, list) or not all(isinstance(row, dict) for row in value):
        raise MalformedError(f"{name} is not an array of objects")
    return value


def decode(line: bytes) -> Message | Garbled:
    head = line[:_EXCERPT_BYTES]
    try:
        body = _parse(line)
    except (ValueError, RecursionError):
        return Garbled("a frame is not JSON", head)
    try:
        if not isinstance(body, dict) or not isinstance(data := body.get("RetData") or {}, dict):
            raise MalformedError("it or its RetData is not an object")
        return Message(required(body, "Protocol"), required(body, "ErrCode"), text(body, "ErrDesc"), data, head)
    except MalformedError as error:
        return Garbled(f"a frame cannot be read: {error}", head)


def _parse(line: bytes) -> Any:
    try:
        return _read_json(line)
    except ValueError:
        # The slower reader also takes half a character.
        return json.loads(_characters(line))


def _characters(line: bytes) -> str:
    try:
        return line.decode()
    except UnicodeDecodeError:
        # Early servers leave one error text in GBK.
        return line.decode("gbk", errors="replace")


class Decoder:
    """Takes bytes split anywhere. A frame that outgrows the limit is reported once and skipped to its end."""

    def __init__(self, limit: int = MAX_FRAME_BYTES) -> None:
        self._limit = limit
        self._partial = bytearray()
        self._skipping = False

    @property
    def buffered(self) -> int:
        return len(self._partial)

    def feed(self, chunk: bytes) -> list[Message | Garbled]:
        found: list[Message | Garbled] = []
        *lines, rest = chunk.replace(b"\r", b"\n").split(b"\n")
        if lines:
            lines[0] = b"" if self._skipping else bytes(self._partial) + lines[0]
            self._partial.clear()
            self._skipping = False
        for line in filter(None, lines):
            if len(line) > self._limit:
                found.append(self._too_long(line))
            elif not line.isspace():
                found.append(decode(line))
        if not self._skipping:
            self._partial += rest
        if len(self._partial) > self._limit:
            found.append(self._too_long(self._partial))
            self._partial.clear()
            self._skipping = True
        return found

    def _too_long(self, line: bytes | bytearray) -> Garbled:
        return Garbled(f"a frame is longer than {self._limit} bytes", bytes(line[: min(self._limit, _EXCERPT_BYTES)]))
