"""A simulator's socket, and the task that moves its market for as long as it listens."""

import asyncio
from collections.abc import Callable, Coroutine
from typing import Any


class Listening:
    def __init__(self) -> None:
        self._running: tuple[asyncio.Server, asyncio.Task[None]] | None = None

    async def start(
        self,
        accept: Callable[[], asyncio.BaseProtocol],
        host: str,
        port: int,
        clock: Callable[[], Coroutine[Any, Any, None]],
    ) -> int:
        """Returns the port."""
        server = await asyncio.get_running_loop().create_server(accept, host, port)
        self._running = server, asyncio.create_task(clock())
        return int(server.sockets[0].getsockname()[1])

    async def stop(self, drop_clients: Callable[[], None]) -> None:
        """Raises what the clock failed with, if it did."""
        if self._running is None:
            return
        (server, clock), self._running = self._running, None
        server.close()
        drop_clients()
        clock.cancel()
        await asyncio.wait([clock])
        if not clock.cancelled():
            clock.result()
