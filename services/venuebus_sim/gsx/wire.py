"""FIX 4.4 tag=value framing, as the simulated venue reads and writes it."""

import re
from collections.abc import Iterable
from datetime import UTC, datetime
from decimal import Decimal

MAX_BODY = 65_536
BEGIN = b"8=FIX.4.4\x019="

Fields = list[tuple[int, str]]

_HEAD = re.compile(rb"8=FIX\.4\.4\x019=(\d{1,9})\x01")
_LONGEST_HEAD = len(BEGIN) + 10
_TRAILER = len(b"10=000\x01")
_NUMBER = re.compile(r"-?(\d{1,20}(\.\d{0,20})?|\.\d{1,20})", re.ASCII)
_TIMESTAMP = re.compile(r"\d{8}-\d\d:\d\d:\d\d(\.\d{3})?", re.ASCII)


class Message:
    """The fields between BodyLength and CheckSum. Indexing gives a tag's first value, or "" without one."""

    __slots__ = ("_first", "fields")

    def __init__(self, fields: Fields) -> None:
        self.fields = fields
        self._first = dict(reversed(fields))

    def __getitem__(self, tag: int) -> str:
        return self._first.get(tag, "")

    def __contains__(self, tag: int) -> bool:
        return tag in self._first

    def __repr__(self) -> str:
        return "|".join(f"{tag}={value}" for tag, value in self.fields)

    @property
    def kind(self) -> str:
        return self[35]

    def every(self, tag: int) -> list[str]:
        return [value for other, value in self.fields if other == tag]

    def count(self, tag: int) -> int | None:
        """The value as a whole number that is not negative, if it is one."""
        text = self[tag]
        return int(text) if text.isascii() and text.isdigit() and len(text) <= 18 else None

    def number(self, tag: int) -> Decimal | None:
        """The value as a FIX float, which has no exponent, if it is one."""
        return Decimal(self[tag]) if _NUMBER.fullmatch(self[tag]) else None

    def time(self, tag: int) -> float | None:
        """The value as seconds since the epoch, if it is a FIX 4.4 UTCTimestamp."""
        text = self[tag]
        if not _TIMESTAMP.fullmatch(text):
            return None
        try:
            return datetime.fromisoformat(f"{text[:4]}-{text[4:6]}-{text[6:8]}T{text[9:]}Z").timestamp()
        except ValueError:
            return None


class Framer:
    """Cuts a byte stream into messages. What is garbled is counted and skipped, as FIX prescribes."""

    def __init__(self) -> None:
        self.garbled = 0
        self._buffer = b""

    def feed(self, data: bytes) -> list[Message]:
        buffer, position = self._buffer + data, 0
        messages: list[Message] = []
        while head := _HEAD.search(buffer, position):
            length = int(head[1])
            end = head.end() + length
            if length <= MAX_BODY and len(buffer) < end + _TRAILER:
                self._buffer = buffer[head.start() :]
                return messages
            whole = length <= MAX_BODY and buffer[end : end + _TRAILER] == _trailer(buffer[head.start() : end])
            if whole and (message := _parse(buffer[head.end() : end])):
                messages.append(message)
                position = end + _TRAILER
            else:
                self.garbled += 1
                position = head.end()
        self._buffer = buffer[max(position, len(buffer) - _LONGEST_HEAD) :]
        return messages


def _parse(body: bytes) -> Message | None:
    if not (body.startswith(b"35=") and body.endswith(b"\x01")):
        return None
    pairs = [field.partition("=") for field in body[:-1].decode("latin-1").split("\x01")]
    if not all(equals and tag.isascii() and tag.isdigit() and len(tag) < 10 for tag, equals, _ in pairs):
        return None
    return Message([(int(tag), value) for tag, _, value in pairs])


def _trailer(content: bytes) -> bytes:
    return b"10=%03d\x01" % (sum(content) % 256)


def encode(fields: Iterable[tuple[int, str]]) -> bytes:
    body = "".join(f"{tag}={value}\x01" for tag, value in fields).encode("latin-1", "replace")
    content = b"%s%d\x01%s" % (BEGIN, len(body), body)
    return content + _trailer(content)


def with_wrong_checksum(frame: bytes) -> bytes:
    return b"%s%03d\x01" % (frame[:-4], (int(frame[-4:-1]) + 1) % 256)


def timestamp(seconds: float) -> str:
    return datetime.fromtimestamp(seconds, UTC).strftime("%Y%m%d-%H:%M:%S.%f")[:-3]


def plain(number: Decimal) -> str:
    return format(number.normalize(), "f")
