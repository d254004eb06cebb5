"""The life of a service process: signals, probes, telemetry and its NATS connection."""

import asyncio
import contextlib
import gc
import logging
import signal
import sys
from collections.abc import AsyncIterator, Awaitable, Callable, Coroutine
from dataclasses import dataclass, field
from typing import Any

from nats.aio.client import Client

from venuebus.bus.certificate_watch import CertificateWatch
from venuebus.bus.connection import Bus
from venuebus.bus.roaming import roam
from venuebus.bus.telemetry import logs, tracing
from venuebus.bus.telemetry.probes import Health, serving_probes
from venuebus.bus.vetting import greeting, keep_to_own_server, too_old
from venuebus.bus.workers import first_of
from venuebus.contract.config import Config
from venuebus.contract.errors import ConfigError, StoreError, VenuebusError, root_cause

log = logging.getLogger(__name__)


@dataclass
class Service:
    """What a service is given. One registered under `venuebus.services` is `async def serve(service) -> None`."""

    config: Config
    stop: asyncio.Event = field(default_factory=asyncio.Event)
    """Once set, the service finishes the work in hand and returns."""
    health: Health = field(default_factory=Health)
    obstacle: str | None = None
    """Why a service that has started and has NATS is still not ready."""
    renew: Callable[[Config], list[str]] | None = None
    """Reads a configuration's secrets again, in place, and returns the keys that changed."""
    certificates: CertificateWatch = field(default_factory=CertificateWatch)

    def ready(self, bus: Bus) -> None:
        """From now on the service is ready whenever it has NATS, has no obstacle and is not stopping."""
        self.health.check = lambda: "stopping" if self.stop.is_set() else self.obstacle if bus.connected else "no NATS"

    @contextlib.asynccontextmanager
    async def connected(self, bus: Bus, dial: Callable[..., Awaitable[Client]] | None = None) -> AsyncIterator[Bus]:
        """Wait for NATS, or for `stop`. If the server later shuts us out for good, stop and fail."""

        async def stop_when_closed() -> None:
            await bus.closed.wait()
            self.stop.set()

        try:
            await until(self.stop, bus.open(patient=True, dial=dial))
            if not self.stop.is_set():
                keep_to_own_server(bus)
                if complaint := too_old(greeting(bus).get("version", "")):
                    raise ConfigError(f"NATS at {bus.addresses}: {complaint}; upgrade it, or change nats.url")
                await roam(bus)
            async with asyncio.TaskGroup() as tasks:
                watcher = tasks.create_task(stop_when_closed())
                certificates = tasks.create_task(self.certificates.run(self.config))
                yield bus
                if watcher.done():
                    raise StoreError(f"NATS closed the connection for good: {bus.nats.last_error}")
                watcher.cancel()
                certificates.cancel()
        finally:
            await bus.close()


async def until(stop: asyncio.Event, work: Coroutine[Any, Any, object]) -> None:
    """Do the work, but cancel it if `stop` is set first."""
    await first_of(work, stop.wait())


def stop_on_signals(stop: asyncio.Event) -> None:
    loop = asyncio.get_running_loop()
    for number in (signal.SIGTERM, signal.SIGINT):
        if sys.platform == "win32":
            signal.signal(number, lambda *_: loop.call_soon_threadsafe(stop.set))
        else:
            loop.add_signal_handler(number, stop.set)


def settle_garbage_collector() -> None:
    """A full collection stops everything for as long as it takes to walk every imported module and live order."""
    gc.freeze()
    gc.set_threshold(20_000, 10, 50)


async def run_service(
    name: str,
    config: Config,
    serve: Callable[[Service], Awaitable[None]],
    http: tuple[str, int] | None = None,
    renew: Callable[[Config], list[str]] | None = None,
) -> None:
    """Be the process's one service until SIGTERM or SIGINT."""
    logs.setup_logging(name)
    service = Service(config, renew=renew)
    stop_on_signals(service.stop)
    async with contextlib.AsyncExitStack() as stack:
        stack.enter_context(tracing.exporting(f"venuebus-{name}"))
        if http:
            port = await stack.enter_async_context(serving_probes(service.health, *http))
            log.info("serving probes", extra={"port": port})
        settle_garbage_collector()
        try:
            await serve(service)
        except Exception as error:
            if isinstance(cause := root_cause(error), VenuebusError):
                raise cause from None
            # The interpreter's own traceback would not be redacted.
            log.exception("%s failed", name)
            raise VenuebusError(f"{name} failed with {type(cause).__name__}; see the log") from None
