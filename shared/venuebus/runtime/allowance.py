"""Shares a venue's rate limit between new orders, cancels and polling, and hands the count to the next leader."""

import asyncio
import time
from array import array
from bisect import bisect
from collections.abc import Callable

from venuebus.contract.errors import RequestError
from venuebus.contract.models import Message
from venuebus.contract.models.scalars import Timestamp
from venuebus.runtime.events import StateBucket

STATE_KEY = "allowance"
_MARGIN = 1.03
"""The venue counts a request when it arrives, which is a little later than we do."""
_MAX_MARKS = 200
_MAX_PROMISES = 10_000


class _Spent(Message):
    """When the latest requests went, newest first. In a long list, one mark stands for `step` requests."""

    step: int
    requests: list[Timestamp] = []
    instructions: list[Timestamp] = []


class Allowance:
    """At most `requests` in any `seconds`. `polls` of them are for polling, and a fifth are kept for cancels.

    Polling is paced, so that it never uses its share up and then goes blind: of 7 polls, 4 are spread over the window
    and 3 are saved for when an instruction awaits its outcome. `now` is the monotonic clock, and each `*_wait` gives
    the seconds until there is room. A venue with several limits gives each its own `key` to be stored under.
    """

    def __init__(self, requests: int, seconds: float, polls: int = 0, *, key: str = STATE_KEY) -> None:
        self._key = key
        self._window = seconds * _MARGIN
        self._limit = requests
        self._instruction_limit = requests - polls
        self._reserve = requests // 5
        self._saved = max(1, polls * 3 // 7)
        self._gap = self._window / max(1, polls - self._saved)
        self._requests, self._instructions = array("d"), array("d")
        """When each went, oldest first."""
        self._rested = float("-inf")
        """When polling will have all its savings again."""
        self._barred = float("-inf")
        self._unsaved = asyncio.Event()

    def order_wait(self, now: float, ahead: int = 0) -> float:
        """For anything that can add risk. `ahead` have been promised room already."""
        return self._instruction_wait(now, self._reserve + ahead)

    def cancel_wait(self, now: float, ahead: int = 0) -> float:
        return self._instruction_wait(now, ahead)

    def poll_wait(self, now: float, *, urgent: bool) -> float:
        paced = self._rested - now - (self._gap * (self._saved - 1) if urgent else 0)
        return max(paced, self._wait(self._requests, self._limit, now))

    def instructed(self, now: float) -> None:
        self._instructions.append(now)
        self._count(now)

    def polled(self, now: float) -> None:
        self._rested = max(self._rested, now) + self._gap
        self._count(now)

    def refused(self, now: float, seconds: float | None = None) -> None:
        """The venue says that we are too fast, as when another program shares the limit. Instructions pause."""
        self._barred = max(self._barred, now + (self._window / 10 if seconds is None else seconds))

    async def load(self, state: StateBucket) -> None:
        """Take over the last leader's count. Call it in `Adapter.start`."""
        if (spent := await state.load(self._key, _Spent)) is None:
            return
        now, wall = time.monotonic(), time.time_ns()
        for sent, marks in ((self._requests, spent.requests), (self._instructions, spent.instructions)):
            del sent[:]
            for mark in reversed(marks):
                sent.extend([now - max(0, wall - mark) / 1e9] * spent.step)

    async def keep(self, state: StateBucket) -> None:
        """Store the count just after each request, so that none waits for it. Run it in `Adapter.maintain`."""
        while True:
            await self._unsaved.wait()
            self._unsaved.clear()
            await state.save(self._key, self._spent())
            # The larger the limit, the less it matters that a crash leaves the last few uncounted.
            await asyncio.sleep(min(0.25, self._limit / 20_000))

    def _spent(self) -> _Spent:
        now, wall = time.monotonic(), time.time_ns()
        self._forget(now)
        step = len(self._requests) // _MAX_MARKS + 1

        def marks(sent: "array[float]") -> list[int]:
            return [wall - int((now - moment) * 1e9) for moment in sent[::-step]]

        return _Spent(step=step, requests=marks(self._requests), instructions=marks(self._instructions))

    def _count(self, now: float) -> None:
        self._requests.append(now)
        if len(self._requests) > 2 * self._limit:
            self._forget(now)
        self._unsaved.set()

    def _forget(self, now: float) -> None:
        """Drop the requests that can no longer make another wait."""
        for sent in (self._requests, self._instructions):
            del sent[: max(bisect(sent, now - self._window), len(sent) - self._limit)]

    def _instruction_wait(self, now: float, spare: int) -> float:
        if len(self._requests) + spare < self._instruction_limit and self._barred <= now:
            return 0.0
        return max(
            self._barred - now,
            self._wait(self._instructions, self._instruction_limit - spare, now),
            self._wait(self._requests, self._limit - spare, now),
        )

    def _wait(self, sent: "array[float]", room: int, now: float) -> float:
        if room <= 0:
            return self._window
        return 0.0 if len(sent) < room else max(0.0, sent[-room] + self._window - now)


class Promises:
    """The orders that have been promised room under a rate limit, and are on their way through the journal."""

    def __init__(self, is_placing: Callable[[str], bool]) -> None:
        self._is_placing = is_placing
        self._names: set[str] = set()

    def make(self, name: str, require_room: Callable[[int], None]) -> None:
        """`require_room` raises RequestError unless there is room behind so many others."""
        self._names.discard(name)
        # Some may have been refused since. Finding them takes a while, so it waits until they matter or pile up.
        try:
            require_room(len(self._names) if len(self._names) < _MAX_PROMISES else self.standing())
        except RequestError:
            require_room(self.standing())
        self._names.add(name)

    def kept(self, name: str) -> None:
        self._names.discard(name)

    def standing(self) -> int:
        self._names = set(filter(self._is_placing, self._names))
        return len(self._names)
