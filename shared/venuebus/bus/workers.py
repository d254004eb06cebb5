"""Ways to own tasks that a plain task group does not cover."""

import asyncio
import contextlib
from collections.abc import AsyncIterator, Coroutine
from typing import Any, TypeVar

_CANCEL_AGAIN_SECONDS = 2

T = TypeVar("T")


def settle(waiter: asyncio.Future[T], result: T) -> None:
    """Wake a task, unless it has stopped waiting."""
    if not waiter.done():
        waiter.set_result(result)


async def first_of(*jobs: Coroutine[Any, Any, object]) -> None:
    """Run the jobs until one ends, cancel the others, and raise the first failure.

    A task group whose child fails just as it is cancelled raises the failure and loses the cancellation, so a loop
    that retries on failure never stops. Here a cancellation always wins, and is repeated until the jobs have ended.
    """
    tasks = [asyncio.ensure_future(job) for job in jobs]
    try:
        ended, _ = await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
    finally:
        while running := [task for task in tasks if task.cancel()]:
            await asyncio.wait(running, timeout=_CANCEL_AGAIN_SECONDS)
        for task in tasks:
            if not task.cancelled():
                task.exception()
    for task in tasks:
        if task in ended and not task.cancelled():
            task.result()


class Workers:
    """A task group that other tasks can add to for as long as its owner runs."""

    def __init__(self) -> None:
        self._group: asyncio.TaskGroup | None = None
        self.open = False
        """Whether the owner is running. Work that needs no task must stop with the rest."""

    @contextlib.asynccontextmanager
    async def running(self) -> AsyncIterator[None]:
        async with asyncio.TaskGroup() as self._group:
            self.open = True
            try:
                yield
            finally:
                self.open = False

    def start(self, work: Coroutine[Any, Any, None]) -> None:
        """Work that is offered while the group shuts down is dropped, as if it had been cancelled with the rest."""
        assert self._group is not None, "the owner has not started"
        try:
            self._group.create_task(work)
        except RuntimeError:
            work.close()
