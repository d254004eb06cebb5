"""Shares the 2016 server's rate limit between new orders, cancels and polling. No clock of its own."""

from collections import deque

_MARGIN = 1.03
"""The server counts a request when it arrives, which is a little later than we do."""


class Allowance:
    """Of 20 requests, 7 are for polling and 13 for instructions, of which the last 4 only reduce risk.

    Polling is paced, so that it never uses its share up and then goes blind: of its 7, 4 are spread over the window
    and 3 are saved for when an instruction awaits its outcome. Each `*_wait` gives seconds until there is room.
    """

    def __init__(self, requests: int, seconds: float) -> None:
        self._window = seconds * _MARGIN
        polls = requests * 7 // 20
        self._instructions = requests - polls
        self._orders = self._instructions - requests // 5
        self._saved = max(1, polls * 3 // 7)
        self._gap = self._window / (polls - self._saved)
        self._sent: deque[float] = deque(maxlen=self._instructions)
        self._rested = float("-inf")
        """When polling will have all its savings again."""

    def order_wait(self, now: float, ahead: int = 0) -> float:
        """`ahead` have been promised room already."""
        return self._wait(now, self._orders - ahead)

    def cancel_wait(self, now: float) -> float:
        return self._wait(now, self._instructions)

    def poll_wait(self, now: float, *, urgent: bool) -> float:
        return max(0.0, self._rested - now - (self._gap * (self._saved - 1) if urgent else 0))

    def instructed(self, now: float) -> None:
        self._sent.append(now)

    def polled(self, now: float) -> None:
        self._rested = max(self._rested, now) + self._gap

    def _wait(self, now: float, room: int) -> float:
        if room <= 0:
            return self._window
        return 0.0 if len(self._sent) < room else max(0.0, self._sent[-room] + self._window - now)
