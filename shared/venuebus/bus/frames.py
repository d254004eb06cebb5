"""NATS's frames for a message, in and out. `_nats_frames.pyx` does the same work, compiled."""

import re
from collections.abc import Callable
from functools import lru_cache, partial

from nats.aio.client import Client
from nats.aio.msg import Msg

from venuebus.contract.compiled import compiled
from venuebus.contract.errors import NotPublishedError

Headers = dict[str, str] | None
Frame = tuple[int, int, str, str, bytes, Headers]
"""Where the next frame starts, then the subscription's id, the subject, the reply subject, the payload and headers."""
Taker = Callable[[Msg], bool]
"""Must not wait. False leaves the message to the subscription's own callback, and it may then be asked once more."""
Dropped = Callable[[Msg, Exception], None]

_ADDRESS = re.compile(r"\S+ \S*", re.ASCII)
_is_header_name = lru_cache(maxsize=256)(re.compile("[!-9;-~]+").fullmatch)
_opening = re.compile(rb"(?:MSG|(H)MSG) ([!-~]+) (\d{1,9}) (?:([!-~]+) )?(?(1)(\d{1,9}) )(\d{1,9})\r\n").match
_are_plain = re.compile(rb"NATS/1\.0\r\n(?:[!-9;-~]++: [!-~]++(?: [!-~]++)*+\r\n)++\r\n").fullmatch
_header_lines = re.compile(r"\n([^:\r]+): ([^\r]+)").findall


def write_frame(subject: str, payload: bytes, headers: Headers, reply: str) -> bytes:
    """Refuses a subject or a header that the server would read as protocol."""
    if not _ADDRESS.fullmatch(address := f"{subject} {reply}"):
        raise NotPublishedError(f"{address[:80]!r} is not a subject")
    if not headers:
        return b"PUB %b %d\r\n%b\r\n" % (address.encode(), len(payload), payload)
    lines = ""
    for name, value in headers.items():
        if "\r" in value or "\n" in value or not _is_header_name(name):
            raise NotPublishedError("a header has a line break or an invalid name")
        lines += f"{name}: {value}\r\n"
    block = f"NATS/1.0\r\n{lines}\r\n".encode()
    return b"HPUB %b %d %d\r\n%b%b\r\n" % (address.encode(), len(block), len(block) + len(payload), block, payload)


def read_frame(data: bytes, start: int) -> Frame | None:
    """None unless a whole message starts there, and is in no way unusual."""
    if not (found := _opening(data, start)):
        return None
    _, subject, sid, reply, header_size, total = found.groups(b"")
    body, headers = found.end(), None
    end = body + int(total)
    if end + 2 > len(data):
        return None
    if header_size:
        block = data[body : (body := body + int(header_size))]
        if body > end or not _are_plain(block):
            return None
        headers = dict(_header_lines(block.decode()))
    return end + 2, int(sid), subject.decode(), reply.decode(), data[body:end], headers


def offer_frames(data: bytes, nats: Client, takers: dict[int, Taker], dropped: Dropped) -> int:
    """Returns where the first frame starts that is cut short, is unusual in any way, or is not taken."""
    start = 0
    while frame := read_frame(data, start):
        end, sid, subject, reply, payload, headers = frame
        if sid not in takers or sid not in nats._subs:
            break
        message = Msg(nats, subject, reply, payload, headers)
        try:
            if not takers[sid](message):
                break
        except Exception as error:
            dropped(message, error)
        start = end
    return start


_loop = compiled("venuebus.bus._nats_frames")
publish_command: Callable[[str, bytes, Headers, str], bytes] = (
    partial(_loop.write_frame, write_frame) if _loop else write_frame
)
offer_leading: Callable[[bytes, Client, dict[int, Taker], Dropped], int] = (
    partial(_loop.offer_frames, Msg) if _loop else offer_frames
)
