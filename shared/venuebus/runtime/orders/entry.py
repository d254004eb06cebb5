"""One order in memory: as it stands, the changes that the journal does not have yet, and who waits for it."""

import asyncio
import time
from collections.abc import Awaitable, Callable
from functools import partial

from venuebus.bus.alarms import Alarms
from venuebus.bus.workers import settle
from venuebus.contract.models import Order
from venuebus.runtime.orders.evidence import Report
from venuebus.runtime.orders.memory import Memory

Change = tuple[Report | None, Order]
"""An event, with the report that led to it."""
_Waiter = tuple[Callable[[], bool], asyncio.Future[bool]]


class Entry:
    """A resting order has nothing unstored and no waiter, so both are the one empty tuple until they are needed."""

    __slots__ = ("_alarms", "_waiters", "memory", "order", "pinned", "position", "unstored", "writing")

    def __init__(self, order: Order, position: int, alarms: Alarms) -> None:
        self.order = order
        self.position = position
        """Of its last stored event; 0 before the first."""
        self.unstored: list[Change] | tuple[()] = ()
        self.writing = False
        self.memory = Memory()
        self.pinned = False
        """Whether it stays in memory after it has finished, because its ending is being checked."""
        self._alarms = alarms
        self._waiters: list[_Waiter] | tuple[()] = ()

    async def until(self, condition: Callable[[], bool], timeout: float | None) -> bool:
        """Wait for the condition, checking it at each change, and say whether it came to hold."""
        end = None if timeout is None else time.monotonic() + timeout
        while not condition():
            woken: asyncio.Future[bool] = self._alarms.loop.create_future()
            waiters = self._waiters = self._waiters or []
            waiters.append(waiter := (condition, woken))
            if end is not None:
                slot = self._alarms.after(end - time.monotonic(), alarm := partial(settle, woken, False))
            try:
                if not await woken:
                    return condition()
            finally:
                if end is not None:
                    slot.discard(alarm)
                waiters.remove(waiter)
                self._waiters = waiters or ()
        return True

    def stored(self, timeout: float | None) -> Awaitable[bool]:
        return self.until(lambda: not self.unstored, timeout)

    def announce(self) -> None:
        for condition, woken in self._waiters:
            if condition():
                settle(woken, True)
