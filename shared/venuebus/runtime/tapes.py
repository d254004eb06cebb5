"""Numbers each symbol's trades, keeps the latest, and writes them as NATS frames."""

from collections import deque
from collections.abc import Callable

from venuebus.contract import subjects
from venuebus.contract.compiled import compiled
from venuebus.runtime.wire import encode

RECENT_TRADES = 100

fast = compiled("venuebus.runtime._tapes")


class Tape:
    """One symbol's trades. Each is sent on `subject`, and its JSON starts with `opening`."""

    __slots__ = ("_kept", "opening", "seq", "subject")

    def __init__(self, subject: bytes, opening: bytes) -> None:
        self.subject = subject
        self.opening = opening
        self.seq = 0
        self._kept: deque[bytes] = deque(maxlen=RECENT_TRADES)

    def keep(self, payload: bytes) -> None:
        self._kept.append(payload)

    def recent(self) -> list[bytes]:
        """Oldest first."""
        return list(self._kept)


class Tapes(dict[str, Tape | None]):
    """By symbol. Asking for a new one makes it, or gives None if `has_room` says no."""

    def __init__(self, source: str, has_room: Callable[[], bool], kind: type[Tape] = fast.Tape if fast else Tape):
        self._source = source
        self._has_room = has_room
        self._kind = kind

    def __missing__(self, symbol: str) -> Tape | None:
        if not self._has_room():
            return None
        subject = subjects.trade(self._source, symbol).encode()
        return self.setdefault(symbol, self._kind(subject, b'{"symbol":%b,' % encode(symbol)))


def frames_of(messages: list[tuple[bytes, bytes]]) -> bytes:
    """A PUB command for each subject and payload."""
    return b"".join([b"PUB %b %d\r\n%b\r\n" % (subject, len(data), data) for subject, data in messages])


def envelope_of(source: str, epoch: int, ts_recv: int) -> bytes:
    """What follows a trade's own fields, as far as the digits of its `seq`."""
    return b',"ts_recv":"%d","source":%b,"epoch":"%d","seq":"' % (ts_recv, encode(source), epoch)


def frame_trades(tapes: Tapes, symbols: list[str], trades: list[bytes], envelope: bytes) -> tuple[bytes, int]:
    """The frames and their count. A trade is a JSON object with no symbol or envelope. One with no tape is left out."""
    if len(symbols) != len(trades):
        raise ValueError("each trade needs a symbol")
    messages = []
    for symbol, trade in zip(symbols, trades, strict=True):
        if tape := tapes[symbol]:
            tape.seq += 1
            tape.keep(payload := b'%b%b%b%d"}' % (tape.opening, trade[1:-1], envelope, tape.seq))
            messages.append((tape.subject, payload))
    return frames_of(messages), len(messages)


fastest_frame_trades = fast.frame_trades if fast else frame_trades
