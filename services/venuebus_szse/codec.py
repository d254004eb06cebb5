"""The wire format: lines of `name=value` in UTF-8, with an empty line after each message."""

import re
from dataclasses import dataclass

MAX_MESSAGE_BYTES = 1024 * 1024
MAX_FLAWS = 10
"""Reported for one message."""

# The protocol allows no underscore in a name, yet its own session tags have one.
_NAME = re.compile(r"[A-Za-z0-9._-]{1,200}")
_ESCAPE = re.compile(r"\\([rn\\])")
_UNESCAPED = {"r": "\r", "n": "\n", "\\": "\\"}
_ESCAPED = str.maketrans({"\r": "\\r", "\n": "\\n", "\\": "\\\\"})
# The published MDGW sample has a line's two fields side by side.
_SIDE_BY_SIDE = re.compile(r"(\w+\.line\.\w+\.status=\d+) +(\w+\.line\.\w+\.primary=\d+)", re.IGNORECASE)


@dataclass(frozen=True)
class Reply:
    type: str
    """In lower case."""
    fields: tuple[tuple[str, str], ...] = ()

    def all(self, name: str) -> list[str]:
        return [value for key, value in self.fields if key.lower() == name.lower()]

    def get(self, name: str) -> str:
        return next(iter(self.all(name)), "")


@dataclass(frozen=True)
class Flaw:
    """Input that could not be used."""

    reason: str
    data: bytes | str


class OversizeError(Exception):
    """The peer's message has no end in sight, so the stream cannot be read any further."""


def encode(kind: str, **fields: str) -> bytes:
    lines = [f"{name}={value.translate(_ESCAPED)}\r\n" for name, value in {"type": kind, **fields}.items()]
    return "".join([*lines, "\r\n"]).encode()


class Decoder:
    def __init__(self) -> None:
        self._partial = bytearray()
        self._lines: list[bytes] = []
        self._size = 0

    def feed(self, data: bytes) -> list[Reply | Flaw]:
        """The messages that these bytes complete. Text is decoded by the line, so a read may end inside a character."""
        found: list[Reply | Flaw] = []
        *whole, rest = data.split(b"\n")
        for piece in whole:
            self._take(piece + b"\n")
            line = bytes(self._partial).strip(b"\r\n")
            self._partial.clear()
            if line:
                self._lines.append(line)
            else:
                found += _parse(self._lines)
                self._lines, self._size = [], 0
        self._take(rest)
        return found

    def _take(self, piece: bytes) -> None:
        self._size += len(piece)
        if self._size > MAX_MESSAGE_BYTES:
            raise OversizeError(f"the gateway sent a message of more than {MAX_MESSAGE_BYTES} bytes")
        self._partial += piece


def _parse(lines: list[bytes]) -> list[Reply | Flaw]:
    flaws: list[Flaw] = []
    fields: list[tuple[str, str]] = []
    for line in lines:
        try:
            text = line.decode("utf-8-sig")
        except UnicodeDecodeError:
            flaws.append(Flaw("a line is not UTF-8", line))
            text = line.decode(errors="replace")
        pair = _SIDE_BY_SIDE.fullmatch(text)
        for field in pair.groups() if pair else [text]:
            name, equals, value = field.partition("=")
            if equals and _NAME.fullmatch(name.strip()):
                fields.append((name.strip(), _ESCAPE.sub(lambda found: _UNESCAPED[found[1]], value)))
            else:
                flaws.append(Flaw("a line is not name=value", line))
    if not lines:
        return []
    if not fields or fields[0][0].lower() != "type":
        return [Flaw("a message does not start with its type", b"\r\n".join(lines))]
    return [*flaws[:MAX_FLAWS], Reply(fields[0][1].strip().lower(), tuple(fields[1:]))]
