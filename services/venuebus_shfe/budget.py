"""How often the exchange may be asked. No clock of its own."""

from collections import deque

WINDOW = 60.0
MAX_PAUSE = 600.0


class Budget:
    def __init__(self, per_minute: int, first_pause: float) -> None:
        self._sent: deque[float] = deque(maxlen=per_minute)
        self._first_pause = self._pause = first_pause
        self._paused_until = float("-inf")

    def take(self, now: float) -> float:
        """Count a request and return 0, or return the seconds until one may go."""
        free = self._sent[0] + WINDOW if len(self._sent) == self._sent.maxlen else now
        wait = max(free, self._paused_until, now) - now
        if wait == 0:
            self._sent.append(now)
        return wait

    def throttled(self, now: float) -> None:
        """Refusals of requests that were already on their way count as one."""
        if now >= self._paused_until:
            self._paused_until = now + self._pause
            self._pause = max(self._pause, min(2 * self._pause, MAX_PAUSE))

    def relax(self) -> None:
        self._pause = self._first_pause
