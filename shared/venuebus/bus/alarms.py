"""Time-outs that cost next to nothing to set and cancel, since almost none of them ever fires."""

import asyncio
import time
from collections.abc import Callable
from functools import cached_property

Alarm = Callable[[], object]

_FINEST = 2**-10
_DOUBLING_FROM = 1 / 8
"""Longer delays share a timer over twice the time with each power of two."""


class Alarms:
    """Alarms that fall close together share one timer of the event loop. One may be late by 1/64 of its delay."""

    def __init__(self) -> None:
        self._slots: dict[float, set[Alarm]] = {}

    @cached_property
    def loop(self) -> asyncio.AbstractEventLoop:
        """On Python 3.11 each look for the running one is a system call."""
        return asyncio.get_running_loop()

    def after(self, delay: float, alarm: Alarm) -> set[Alarm]:
        """Returns the set from which to discard the alarm in order to cancel it."""
        step = _FINEST * (1 << int(delay / _DOUBLING_FROM).bit_length())
        now = time.monotonic()
        due = ((now + delay) // step + 1) * step
        if (slot := self._slots.get(due)) is None:
            slot = self._slots[due] = set()
            self.loop.call_later(due - now, self._ring, due)
        slot.add(alarm)
        return slot

    def timeout(self, delay: float) -> "_Timeout":
        """Like `asyncio.timeout`, as a plain `with` block."""
        return _Timeout(self, delay)

    def _ring(self, due: float) -> None:
        for alarm in list(self._slots.pop(due)):
            alarm()


class _Timeout:
    __slots__ = ("_cancelling", "_expired", "_slot", "_task")

    def __init__(self, alarms: Alarms, delay: float) -> None:
        task = asyncio.current_task(alarms.loop)
        assert task is not None
        self._task, self._cancelling, self._expired = task, task.cancelling(), False
        self._slot = alarms.after(delay, self._expire)

    def __enter__(self) -> None:
        pass

    def __exit__(self, kind: type[BaseException] | None, error: BaseException | None, _: object) -> None:
        self._slot.discard(self._expire)
        # A cancellation from elsewhere, even at the same moment, stays a cancellation.
        if self._expired and self._task.uncancel() <= self._cancelling and kind is asyncio.CancelledError:
            raise TimeoutError from error

    def _expire(self) -> None:
        self._expired = True
        self._task.cancel()
