"""The plugin's side of a connection, with its habits of reading and writing."""

import asyncio
import json
import re
from collections.abc import Callable
from typing import Any

READ_BYTES = 1024
MAX_REQUEST_BYTES = 64 * 1024
MAX_UNSENT_BYTES = 64 * 1024 * 1024
_BREAK = re.compile(rb"[\r\n]")
_INTEGER = re.compile(r"-?[0-9]{1,19}")

Params = dict[str, str]


def frame(protocol: int, data: dict[str, Any] | None, code: int = 0, text: str = "", encoding: str = "utf-8") -> bytes:
    """Sorted keys, every scalar a string, and a line feed ahead of the two CRLF."""
    body: dict[str, Any] = {"ErrCode": code, "ErrDesc": text, "Protocol": protocol, "Version": 1}
    if data is not None:
        body["RetData"] = data
    line = json.dumps(_strings(body), sort_keys=True, separators=(",", ":"), ensure_ascii=False)
    return line.encode(encoding, errors="replace") + b"\n\r\n\r\n"


def _strings(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _strings(item) for key, item in value.items()}
    return [_strings(item) for item in value] if isinstance(value, list) else str(value)


def number(params: Params, name: str) -> int:
    """A field that is missing or unreadable is left at zero."""
    text = params.get(name, "")
    return int(text) if _INTEGER.fullmatch(text) else 0


def leading(params: Params, *names: str) -> Params:
    """The plugin reads fields in a fixed order and stops at the first that is missing."""
    found = {}
    for name in names:
        if name not in params:
            break
        found[name] = params[name]
    return found


def parse(line: bytes) -> tuple[int, Params] | None:
    """None for what the plugin passes over in silence. A JSON number counts as a missing field."""
    try:
        body = json.loads(line)
    except (ValueError, RecursionError):
        return None
    if not isinstance(body, dict) or not all(isinstance(body.get(key), str) for key in ("Protocol", "Version")):
        return None
    params = body.get("ReqParam")
    if not isinstance(params, dict):
        return None
    return number(body, "Protocol"), {key: value for key, value in params.items() if isinstance(value, str)}


class Splitter:
    """Any CR or LF ends a request, unless it opens a read: then the request is glued to the next one."""

    def __init__(self) -> None:
        self._partial = b""

    def feed(self, data: bytes) -> list[bytes]:
        lines = []
        for start in range(0, len(data), READ_BYTES):
            read = data[start : start + READ_BYTES].lstrip(b"\r\n")
            *whole, rest = _BREAK.split(self._partial + read)
            self._partial = rest[-MAX_REQUEST_BYTES:]
            lines += [line for line in whole if line]
        return lines


class Client(asyncio.Protocol):
    def __init__(
        self, clients: set["Client"], admit: Callable[[], bool], handle: Callable[["Client", int, Params], None]
    ) -> None:
        self._clients = clients
        self._admit = admit
        self._handle = handle
        self._splitter = Splitter()
        self.unlocked = False

    def connection_made(self, transport: Any) -> None:
        self._transport: asyncio.Transport = transport
        if self._admit():
            self._clients.add(self)
        else:
            self.drop()

    def connection_lost(self, exc: Exception | None) -> None:
        self._clients.discard(self)

    def data_received(self, data: bytes) -> None:
        for line in self._splitter.feed(data):
            if request := parse(line):
                self._handle(self, *request)

    def send(self, data: bytes) -> None:
        if self not in self._clients or self._transport.is_closing():
            return
        self._transport.write(data)
        if self._transport.get_write_buffer_size() > MAX_UNSENT_BYTES:
            self.drop()

    def drop(self) -> None:
        self._clients.discard(self)
        self._transport.abort()
