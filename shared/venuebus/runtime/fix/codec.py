"""FIX frames: bytes to messages and back."""

import re
from collections.abc import Container, Iterable
from dataclasses import dataclass
from zlib import adler32

import msgspec

from venuebus.contract.compiled import compiled
from venuebus.contract.redaction import MASK, printable, redact
from venuebus.runtime.fix.dictionary import DATA_TAGS
from venuebus.runtime.fix.values import MalformedError, parse_integer

MAX_BODY_BYTES = 1024 * 1024

Fields = Iterable[tuple[str, str]]

# Any version makes a frame. It is for the session to object to the wrong one.
_START = re.compile(rb"8=FIX[.0-9A-Z]{0,10}\x019=")
_HEADER = re.compile(_START.pattern + rb"([0-9]{1,18})\x01")
_PARTIAL_HEADER = re.compile(rb"8(=(F(I(X[.0-9A-Z]{0,10}(\x01(9(=[0-9]{0,18})?)?)?)?)?)?)?\Z")
_SEAM = re.compile(rb"\x0110=[0-9]{3}\x01" + _START.pattern)
_SEAM_BYTES = 26
_TRAILER_BYTES = 7
_TRAILERS = [b"10=%03d\x01" % value for value in range(256)]
_ENDING = slice(-_TRAILER_BYTES - 1, None)
_ENDINGS = [b"\x01" + trailer for trailer in _TRAILERS]
_QUOTE, _BACKSLASH = b'"\\'
_read_json = msgspec.json.Decoder().decode
_UNUSUAL = frozenset({*DATA_TAGS, "9"})
"""The length tags, and the BodyLength of another frame."""
_all_usual = _UNUSUAL.isdisjoint
_SECRET_TAGS = frozenset({"89", "91", "96", "554", "925", "1402", "1404"})
_EXCERPT_BYTES = 4096


class Message(msgspec.Struct, gc=False, eq=False):
    """A frame whose length and checksum are right."""

    frame: bytes
    fields: dict[str, str]
    """Where a tag repeats, the last value."""
    type: str
    pairs: Fields | None
    """The fields in order; None if no value holds a separator, so that the frame can simply be split."""

    def in_order(self) -> Fields:
        """Every field between BodyLength and CheckSum."""
        if self.pairs is not None:
            return self.pairs
        flat = self.frame.decode().replace("\x01", "=").split("=")[4:-3]
        return zip(flat[::2], flat[1::2], strict=True)

    def group(self, first: str, counter: str | None = None, ends: Container[str] = ()) -> list[dict[str, str]]:
        """The entries of a repeating group, each starting at the tag `first`.

        Only a tag in `ends` ends the group, so an unknown tag does not. With a `counter`, the group starts after
        that tag, and MalformedError is raised unless it has as many entries as the tag says.
        """
        entries: list[dict[str, str]] = []
        begun = counter is None
        for tag, value in self.in_order():
            if not begun:
                begun = tag == counter
            elif tag == first:
                entries.append({tag: value})
            elif entries:
                if tag in ends:
                    break
                entries[-1].setdefault(tag, value)
        if counter in self.fields and len(entries) != self.integer(counter):
            raise MalformedError(f"a group has {len(entries)} entries, which is not what tag {counter} counts")
        return entries

    def integer(self, tag: str) -> int | None:
        return parse_integer(self.fields.get(tag, ""))


@dataclass(frozen=True, slots=True)
class Garbled:
    """Bytes that were skipped."""

    reason: str
    data: bytes


_loop = compiled("venuebus.runtime.fix._frames")


class Decoder:
    """Cuts a byte stream into messages. It holds at most one frame, and after garbage it finds the next one."""

    _read_usual = _loop and _loop.Frames(Message, _UNUSUAL, MAX_BODY_BYTES).read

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
        read_usual = self._read_usual if type(data) is bytes else None
        while at < size:
            if read_usual and (after := read_usual(data, at, found)) > at:
                at, self._skipping = after, False
                if at == size:
                    break
            try:
                message = self._frame(data, at)
            except MalformedError as error:
                resume = _next_start(data, at + 1)
                # One run of garbage is one report, however it is split on the way.
                if not self._skipping or _START.match(data, at):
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
            if _PARTIAL_HEADER.match(data, at):
                return None
            raise MalformedError("bytes that are not a FIX frame")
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
        if frame[_ENDING] != _ENDINGS[_checksum(data[at:end])]:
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
        if fields is None or not _all_usual(fields):
            # A length that ends at a later frame's trailer passes the checksum once in 256 times.
            if _SEAM.search(body):
                raise MalformedError("a frame with a wrong BodyLength")
            fields = dict(pairs := _split_with_care(body))
        if body[:3] != b"35=":
            raise MalformedError("a frame whose third field is not MsgType")
        return Message(frame, fields, fields["35"], pairs)


def _next_start(data: bytes, at: int) -> int:
    """Where the next frame starts, or may turn out to start."""
    found = _START.search(data, at) or _PARTIAL_HEADER.search(data, max(at, len(data) - _SEAM_BYTES))
    return found.start() if found else len(data)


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
            if tag in DATA_TAGS and (length := parse_integer(value)) is not None:
                data_tag, data_length = DATA_TAGS[tag], length
        at = end + 1
    return pairs


def _checksum(data: bytes) -> int:
    # Adler-32 starts with the sum of the bytes modulo 65521, which 256 bytes cannot reach. It is faster than sum().
    return (adler32(data, 0) if len(data) <= 256 else sum(data)) & 0xFF


def encode(fields: Fields, begin_string: str = "FIX.4.4") -> bytes:
    """A whole frame around the fields, of which MsgType comes first."""
    return enframe(begin_string, joined(fields))


def joined(fields: Fields) -> str:
    """The fields as they stand in a frame. Raises ValueError for a value that would be read as further fields."""
    parts = [f"{tag}={value}\x01" for tag, value in fields]
    text = "".join(parts)
    if text.count("\x01") != len(parts):
        _require_measured(parts)
    return text


def enframe(begin_string: str, text: str) -> bytes:
    """A whole frame around fields that are `joined`."""
    body = text.encode()
    frame = b"8=%b\x019=%d\x01%b" % (begin_string.encode(), len(body), body)
    return frame + _TRAILERS[_checksum(frame)]


def data_field(length_tag: str, value: str) -> list[tuple[str, str]]:
    """A value behind its length, such as RawData behind tag 95. Only such a value may hold the separator."""
    return [(length_tag, str(len(value.encode()))), (DATA_TAGS[length_tag], value)]


def _require_measured(parts: list[str]) -> None:
    length_tag = length = ""
    for part in parts:
        tag, _, value = part[:-1].partition("=")
        if "\x01" in part[:-1] and (DATA_TAGS.get(length_tag), length) != (tag, str(len(value.encode()))):
            raise ValueError("a FIX value cannot hold the field separator")
        length_tag, length = tag, value


def masked(frame: bytes, also: Container[str] = ()) -> str:
    """A whole frame as one line for a log, with `|` for the separator, and without passwords and signatures."""
    pairs = _split_with_care(frame)
    fields = (f"{tag}={MASK if tag in _SECRET_TAGS or tag in also else value}|" for tag, value in pairs)
    return printable(redact("".join(fields)))
