"""Which request a reply belongs to. No I/O and no clock."""

from dataclasses import dataclass

MAX_COOKIE = 2**31 - 1
LATE_SECONDS = 60.0
"""How long a market request that was given up may still be answered. The server's own limit is 5 s."""


class Cookies:
    """Counts on across connections. Each process starts somewhere else, so a late reply finds no namesake."""

    def __init__(self, start: int) -> None:
        self._last = start

    def next(self) -> int:
        self._last = self._last % MAX_COOKIE + 1
        return self._last


@dataclass(frozen=True, slots=True)
class _Owed:
    symbol: str
    until: float


class Lane:
    """The requests of one market protocol, one at a time: they have no cookie, and an error names no stock."""

    def __init__(self) -> None:
        self._asked: str | None = None
        self._owed: list[_Owed] = []
        self._maybe_answered = False

    def ask(self, symbol: str) -> None:
        self._asked, self._maybe_answered = symbol, False

    def give_up(self, now: float) -> None:
        """Nobody waits any longer. Does nothing if the answer has come."""
        self._expire(now)
        # After an error that was either this request's or an earlier one's, one reply is owed for the two.
        if self._asked is not None and not self._maybe_answered:
            self._owed.append(_Owed(self._asked, now + LATE_SECONDS))
        self._asked = None

    def answers(self, symbol: str | None, now: float) -> bool:
        """Whether a reply about this symbol, or about none, is certainly an answer to the open request."""
        self._expire(now)
        if self._asked is not None and (symbol == self._asked or (symbol is None and not self._owed)):
            if self._maybe_answered:
                del self._owed[:1]
            self._asked = None
            return True
        if symbol is None and self._asked is not None and not self._maybe_answered:
            self._maybe_answered = True
        elif late := next((owed for owed in self._owed if symbol in (None, owed.symbol)), None):
            self._owed.remove(late)
        return False

    def _expire(self, now: float) -> None:
        while self._owed and self._owed[0].until <= now:
            del self._owed[0]
