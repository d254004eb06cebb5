"""A router connection on a thread of its own."""

import asyncio
import threading
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any

from venuebus.errors import VenueError
from venuebus_cgate import binding
from venuebus_cgate.abi import ObjectState
from venuebus_cgate.binding import Connection
from venuebus_cgate.config import CgateSettings

GOODBYE_SECONDS = 0.5
CHECK_SECONDS = 0.02
"""How often a thread asks the library for the state of its objects."""


class Link(ABC):
    """Serves once. Only its thread touches the library; everything else is for the event loop."""

    def __init__(self, settings: CgateSettings, name: str) -> None:
        self.settings = settings
        self.ready = asyncio.Event()
        self._name = name
        self._loop = asyncio.get_running_loop()
        self._stopping = threading.Event()
        self._ended: asyncio.Future[BaseException | None] = self._loop.create_future()

    async def run(self) -> None:
        """Connect and serve, and raise what ended the connection."""
        # A daemon, because a library that hangs must not keep the process from ending.
        threading.Thread(target=self._own, name=f"cgate-{self._name}", daemon=True).start()
        try:
            await asyncio.wait([self._ended])
        finally:
            self._stop()
            await asyncio.wait([self._ended], timeout=GOODBYE_SECONDS)
        raise self._ended.result() or VenueError("the connection was closed")

    def tell(self, callback: Callable[..., object], *arguments: Any) -> None:
        """From the thread: run something on the event loop, unless that is gone."""
        try:
            self._loop.call_soon_threadsafe(callback, *arguments)
        except RuntimeError:
            return

    @abstractmethod
    def _serve(self, connection: Connection) -> None:
        """On the thread: set `ready`, work until `_stopping`, and destroy what was made on the connection."""

    def _stop(self) -> None:
        self._stopping.set()

    def _activate(self, connection: Connection, subject: Any, what: str) -> None:
        connection.activate(subject, what, self.settings.connect_timeout, self._stopping.is_set)

    @staticmethod
    def _require_router(connection: Connection) -> None:
        if (state := connection.state) is not ObjectState.ACTIVE:
            raise VenueError(f"lost the router: the connection's state is {state.name}")

    def _own(self) -> None:
        failure: BaseException | None = None
        try:
            library = binding.load(self.settings.library)
            with (
                library.environment(self.settings.environment()),
                Connection(library, self.settings.connection_url(self._name)) as connection,
            ):
                self._activate(connection, connection, "the router connection")
                self._serve(connection)
        except BaseException as error:
            failure = error
        self.tell(self._ended.set_result, failure)
