"""FIX 4.4 frames: bytes to messages and back, and the wire forms of numbers and times."""

import re
import time
from collections.abc import Iterable
from dataclasses import dataclass
from datetime import UTC, datetime
from decimal import Decimal
from functools import lru_cache
from zlib import adler32

import msgspec

from venuebus.models.scalars import parse_decimal, plain
from venuebus_gsx.dictionary import Tag

MAX_BODY_BYTES = 1024 * 1024
SECOND = 10**9

Fields = Iterable[tuple[str, str]]

_START = b"8=FIX.4.4\x019="
_HEADER = re.compile(rb"8=FIX\.4\.4\x019=([0-9]{1,18})\x01")
_PARTIAL_LENGTH = re.compile(rb"[0-9]{0,18}")
_SEAM = re.compile(rb"\x0110=[0-9]{3}\x018=FIX\.4\.4\x019=")
_SEAM_BYTES = 20
_TRAILER_BYTES = 7
_TRAILERS = [b"10=%03d\x01" % value for value in range(256)]
_ENDINGS = [b"\x01" + trailer for trailer in _TRAILERS]
_QUOTE, _BACKSLASH = b'"\\'
_read_json = msgspec.json.Decoder().decode
_DATA_TAGS = {"90": "91", "93": "89", "95": "96", "212": "213", "348": "349", "350": "351", "354": "355", "445": "446"}
"""Each length tag, with the tag of the value that it measures. Such a value may hold any byte."""
_UNUSUAL_TAGS = frozenset({*_DATA_TAGS, "9"})
"""A length tag, or the BodyLength of another frame."""
_EXCERPT_BYTES = 4096
_NUMBER = re.compile(r"-?([0-9]{1,60}\.?[0-9]{0,60}|\.[0-9]{1,60})([eE][-+]?[0-9]{1,2})?")
_TIMESTAMP = re.compile(r"([0-9]{8}-[0-9]{2}:[0-9]{2}):([0-5][0-9]|60)(?:\.([0-9]{1,9})[0-9]{0,3})?")


class MalformedError(ValueError):
    """The venue sent something that cannot be read."""


class Message(msgspec.Struct, gc=False, eq=False):
    """A frame whose length and checksum are right."""

    frame: bytes
    fields: dict[str, str]
    """Where a tag repeats, the last value."""
    type: str
    pairs: Fields | None
    """The fields in order; None if no value holds a separator, so that the frame can simply be split."""

    def group(self, first: str) -> list[dict[str, str]]:
        """The entries of a repeating group, each starting at the tag `first`. An unknown tag does not end one."""
        entries: list[dict[str, str]] = []
        pairs = self.pairs
        if pairs is None:
            flat = self.frame.decode().replace("\x01", "=").split("=")[4:-3]
            pairs = zip(flat[::2], flat[1::2], strict=True)
        for tag, value in pairs:
            if tag == first:
                entries.append({})
            if entries:
                entries[-1].setdefault(tag, value)
        return entries

    def integer(self, tag: str) -> int | None:
        return parse_integer(self.fields.get(tag, ""))


@dataclass(frozen=True, slots=True)
class Garbled:
    """Bytes that were skipped."""

    reason: str
    data: bytes


class Decoder:
    """Cuts a byte stream into messages. It holds at most one frame, and after garbage it finds the next one."""

    def __init__(self) -> None:
        self._buffer = bytearray()
        self._missing = 0
        self._skipping = False

    @property
    def buffered(self) -> int:
        return len(self._buffer)

    def feed(self, data: bytes) -> list[Message | Garbled]:
        if self._buffer:
            searched = max(0, len(self._buffer) - _SEAM_BYTES)
            self._buffer += data
            self._missing -= len(data)
            if self._missing > 0 and not _SEAM.search(self._buffer, searched):
                return []
            data = bytes(self._buffer)
            self._buffer.clear()
        self._missing = 0
        found: list[Message | Garbled] = []
        at, size = 0, len(data)
        while at < size:
            try:
                message = self._frame(data, at)
            except MalformedError as error:
                resume = _next_start(data, at + 1)
                # One run of garbage is one report, however it is split on the way.
                if not self._skipping or data.startswith(_START, at):
                    found.append(Garbled(str(error), data[at : min(resume, at + _EXCERPT_BYTES)]))
                at, self._skipping = resume, True
                continue
            if message is None:
                self._buffer += data[at:]
                break
            found.append(message)
            at += len(message.frame)
            self._skipping = False
        return found

    def _frame(self, data: bytes, at: int) -> Message | None:
        """The message that starts here, or None if more bytes may complete it."""
        header = _HEADER.match(data, at)
        if header is None:
            if _START.startswith(data[at : at + len(_START)]) and _PARTIAL_LENGTH.fullmatch(data, at + len(_START)):
                return None
            raise MalformedError("bytes that are not a FIX 4.4 frame")
        length, begin = int(header[1]), header.end()
        if length > MAX_BODY_BYTES:
            raise MalformedError(f"a frame of {length} bytes; the limit is {MAX_BODY_BYTES}")
        end = begin + length
        if (missing := end + _TRAILER_BYTES - len(data)) > 0:
            # Waiting out a length that is too great would hold up every message behind it.
            if _SEAM.search(data, begin):
                raise MalformedError("a frame with a wrong BodyLength")
            self._missing = missing
            return None
        frame, body = data[at : end + _TRAILER_BYTES], data[begin:end]
        if frame[-_TRAILER_BYTES - 1 :] != _ENDINGS[_checksum(data[at:end])]:
            wrong = "CheckSum" if data.startswith(b"\x0110=", end - 1) else "BodyLength"
            raise MalformedError(f"a frame with a wrong {wrong}")
        # A body of plain fields is a JSON object but for its punctuation, and msgspec reads that in C. With no quote
        # or backslash to start from, JSON's grammar refuses whatever is not one tag and one value to each field.
        fields = pairs = None
        if _QUOTE not in body and _BACKSLASH not in body:
            try:  # noqa: SIM105
                fields = _read_json(b'{"%b"}' % body[:-1].replace(b"=", b'":"').replace(b"\x01", b'","'))
            except (msgspec.DecodeError, UnicodeDecodeError):
                pass
        if fields is None or not fields.keys().isdisjoint(_UNUSUAL_TAGS):
            # A length that ends at a later frame's trailer passes the checksum once in 256 times.
            if _SEAM.search(body):
                raise MalformedError("a frame with a wrong BodyLength")
            fields = dict(pairs := _split_with_care(body))
        if not (kind := fields.get(Tag.MSG_TYPE)):
            raise MalformedError("a frame without a MsgType")
        return Message(frame, fields, kind, pairs)


def _next_start(data: bytes, at: int) -> int:
    """Where the next frame starts, or may turn out to start."""
    if (found := data.find(_START, at)) >= 0:
        return found
    tail = range(max(at, len(data) - len(_START)), len(data))
    return next((start for start in tail if _START.startswith(data[start:])), len(data))


def _split_with_care(body: bytes) -> list[tuple[str, str]]:
    """For values that hold a separator. A field with no tag is left out, so that it cannot hide the others."""
    pairs: list[tuple[str, str]] = []
    at, data_tag, data_length = 0, None, 0
    while at < len(body):
        end = body.index(b"\x01", at)
        if (equals := body.find(b"=", at, end)) > at:
            tag = body[at:equals].decode(errors="replace")
            if tag == data_tag:
                end = equals + 1 + data_length
                if body[end : end + 1] != b"\x01":
                    raise MalformedError(f"a frame with a wrong length for tag {tag}")
            value = body[equals + 1 : end].decode(errors="replace")
            pairs.append((tag, value))
            if tag in _DATA_TAGS and (length := parse_integer(value)) is not None:
                data_tag, data_length = _DATA_TAGS[tag], length
        at = end + 1
    return pairs


def _checksum(data: bytes) -> int:
    # Adler-32 starts with the sum of the bytes modulo 65521, which 256 bytes cannot reach. It is faster than sum().
    return (adler32(data, 0) if len(data) <= 256 else sum(data)) & 0xFF


def encode(fields: Fields) -> bytes:
    """A whole frame around the fields, of which MsgType comes first."""
    parts = [f"{tag}={value}\x01" for tag, value in fields]
    body = "".join(parts).encode()
    if body.count(b"\x01") != len(parts):
        raise ValueError("a FIX value cannot hold the field separator")
    frame = b"%b%d\x01%b" % (_START, len(body), body)
    return frame + _TRAILERS[_checksum(frame)]


def parse_integer(text: str) -> int | None:
    return int(text) if text.isascii() and text.isdigit() and len(text) <= 18 else None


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
    match = _TIMESTAMP.fullmatch(text)
    if match is None or (minute := _minute(match[1])) is None:
        return None
    return (minute + int(match[2])) * SECOND + int((match[3] or "").ljust(9, "0"))


@lru_cache(maxsize=64)
def _minute(text: str) -> int | None:
    try:
        moment = datetime(int(text[:4]), int(text[4:6]), int(text[6:8]), int(text[9:11]), int(text[12:]), tzinfo=UTC)
    except ValueError:
        return None
    return int(moment.timestamp()) if 1970 <= moment.year < 2262 else None


def format_timestamp(nanoseconds: int) -> str:
    seconds, rest = divmod(nanoseconds, SECOND)
    return f"{_second(seconds)}.{rest // 1_000_000:03d}"


@lru_cache(maxsize=2)
def _second(seconds: int) -> str:
    return time.strftime("%Y%m%d-%H:%M:%S", time.gmtime(seconds))
