"""A task group that other tasks can add to for as long as its owner runs."""

import asyncio
import contextlib
from collections.abc import AsyncIterator, Coroutine
from typing import Any


class Workers:
    def __init__(self) -> None:
        self._group: asyncio.TaskGroup | None = None

    @contextlib.asynccontextmanager
    async def running(self) -> AsyncIterator[None]:
        async with asyncio.TaskGroup() as self._group:
            yield

    def start(self, work: Coroutine[Any, Any, None]) -> None:
        """Work that is offered while the group shuts down is dropped, as if it had been cancelled with the rest."""
        assert self._group is not None, "the owner has not started"
        try:
            self._group.create_task(work)
        except RuntimeError:
            work.close()
