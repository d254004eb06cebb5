"""What only shows over several polls: restarts, rising counts and a lasting backlog. It outlives a connection."""

from collections import Counter, deque

from venuebus_szse.config import Thresholds
from venuebus_szse.normalize import Part, Snapshot

MAX_REMEMBERED = 50_000
WATCHED = ("lost_pkt_count", "error_pkt_count")

Key = tuple[str, str]
"""A component's name and a counter's."""


def unconfirmed(gateway: Part) -> int | None:
    """Each order ends up either confirmed or invalid."""
    sent, confirmed, invalid = map(gateway.count, ("order_count", "order_confirm_count", "invalid_order_count"))
    if sent is None or confirmed is None or invalid is None:
        return None
    return max(sent - confirmed - invalid, 0)


def _since_start(snapshot: Snapshot) -> dict[Key, int]:
    """The counts that only a restart resets. A session's also start afresh when its client reconnects."""
    return {
        (part.name, name): value
        for part in snapshot.of("gateway") + snapshot.of("channel")
        for (name, labels), value in part.counts.items()
        if not labels
    }


class Trends:
    def __init__(self, thresholds: Thresholds) -> None:
        self._thresholds = thresholds
        self._last: dict[Key, int] | None = None
        self._rises: deque[tuple[float, Key, int]] = deque(maxlen=MAX_REMEMBERED)
        self._restarted_at: float | None = None
        self.restarts = 0
        self.backlog_polls: dict[str, int] = {}
        """For how many polls in a row each gateway has had too many unconfirmed orders."""

    def observe(self, snapshot: Snapshot, now: float) -> None:
        """The first snapshot is the baseline: what was lost before it is not rising."""
        counts = _since_start(snapshot)
        if self._last is None or len(self._last) > MAX_REMEMBERED:
            self._last = counts
        if any(value < self._last.get(key, 0) for key, value in counts.items()):
            self.restarts += 1
            self._restarted_at = now
            self._last, self.backlog_polls = {}, {}
        for key, value in counts.items():
            if key[1] in WATCHED and (rise := value - self._last.get(key, 0)):
                self._rises.append((now, key, rise))
        self._last |= counts
        horizon = now - self._thresholds.window
        while self._rises and self._rises[0][0] < horizon:
            self._rises.popleft()
        if self._restarted_at is not None and self._restarted_at < horizon:
            self._restarted_at = None
        self.backlog_polls = {
            gateway.name: self.backlog_polls.get(gateway.name, 0) + 1
            for gateway in snapshot.of("gateway")
            if (unconfirmed(gateway) or 0) >= self._thresholds.unconfirmed_orders
        }

    @property
    def just_restarted(self) -> bool:
        return self._restarted_at is not None

    def rises(self) -> Counter[Key]:
        """By how much each watched count has risen within the window."""
        totals: Counter[Key] = Counter()
        for _, key, rise in self._rises:
            totals[key] += rise
        return totals
