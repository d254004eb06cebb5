"""A whole bridge in one process: embedded NATS, a router, any adapters, and a client."""

import asyncio
import contextlib
import inspect
from collections.abc import Awaitable, Callable, Coroutine, Mapping
from pathlib import Path
from typing import Any, Self, TypeVar

from venuebus.bus import layout
from venuebus.bus.embedded import EmbeddedNats
from venuebus.bus.reading import scan
from venuebus.bus.service import Service
from venuebus.client.client import Client
from venuebus.contract import plugins, subjects
from venuebus.contract.config import Config, parse_config, parse_table
from venuebus.contract.errors import RequestError, VenuebusError
from venuebus.contract.models import Fault, Order, OrderState, State, Status
from venuebus.runtime.adapter import Adapter
from venuebus.runtime.host import serve_source

PATIENCE = 60.0
"""How long a test waits for something that should happen. Only a failing test waits this long."""
QUICK = {"reconnect": {"min_delay": 0.02, "max_delay": 0.2}, "lease": {"ttl": 20}}
"""Reconnects are prompt, and a busy machine does not cost the lease."""

T = TypeVar("T")


async def eventually(probe: Callable[[], Any], what: str = "the condition") -> Any:
    """Ask until the probe gives something true, and return it. A failed request counts as not yet."""
    last: object = None
    try:
        async with asyncio.timeout(PATIENCE):
            while True:
                try:
                    answer = probe()
                    value = await answer if inspect.isawaitable(answer) else answer
                    if value:
                        return value
                    last = value
                except VenuebusError as error:
                    last = error
                await asyncio.sleep(0.02)
    except TimeoutError:
        raise AssertionError(f"gave up waiting for {what}; last saw {last!r}") from None


class RunningService:
    def __init__(self, config: Config, serve: Callable[[Service], Coroutine[Any, Any, None]]) -> None:
        self.service = Service(config)
        self.task = asyncio.create_task(serve(self.service))
        self._reported = False

    async def ready(self) -> Self:
        """Also returns for an adapter that has started, but whose secret is refused or not yet proved."""
        service = self.service
        await eventually(lambda: self.task.done() or service.health.check() == service.obstacle, "the service to start")
        if self.task.done():
            await self.stop()
        return self

    async def stop(self) -> None:
        """As SIGTERM does. If the service failed, the first call raises its error."""
        self.service.stop.set()
        await asyncio.wait([self.task])
        if not (self.task.cancelled() or self._reported):
            self._reported = True
            self.task.result()

    async def abort(self) -> None:
        """End it with nothing drained, flushed or checkpointed. Unlike a real kill, this frees the lease."""
        self.task.cancel()
        await asyncio.wait([self.task])


class Bridge:
    client: Client
    router: RunningService

    def __init__(self, folder: Path, tables: Mapping[str, Any] | None = None, *, nats: Any = None) -> None:
        """`tables` are further top-level tables of the configuration, such as `retention`.

        `nats` is an EmbeddedNats or a NatsCluster that has not been started.
        """
        self.folder = folder
        self.nats = nats or EmbeddedNats(folder / "nats")
        self.tables = dict(tables or {})
        self._stack = contextlib.AsyncExitStack()

    async def __aenter__(self) -> Self:
        async with self._stack as stack:
            await stack.enter_async_context(self.nats)
            self.tables["nats"] = {"url": self.nats.url, **self.tables.get("nats", {})}
            self.client = await stack.enter_async_context(Client.connect(self.config().nats, timeout=20))
            self.router = await self.run(self.config(), plugins.load("services", "router"))
            self._stack = stack.pop_all()
        return self

    async def __aexit__(self, *_: object) -> None:
        await self._stack.aclose()

    def config(self, sources: Mapping[str, Any] | None = None) -> Config:
        return parse_config({**self.tables, "sources": dict(sources or {})}, folder=self.folder)

    async def run(self, config: Config, serve: Callable[[Service], Coroutine[Any, Any, None]]) -> RunningService:
        """Start a service that stops with the bridge, and wait until it is ready."""
        running = RunningService(config, serve)
        self._stack.push_async_callback(running.stop)
        return await running.ready()

    async def start(
        self, source: str, table: Mapping[str, Any], *, up: bool = True, adapter: type[Adapter[Any]] | None = None
    ) -> RunningService:
        """Start a source from its `[sources.NAME]` table and, with `up`, wait until it is up and taking orders."""
        table = {**QUICK, **table}
        if adapter is None:
            config = self.config({source: table})
        else:
            settings = parse_table(adapter.settings_model, table, f"sources.{source}", self.folder)
            config = self.config().model_copy(update={"sources": {source: settings}})
        before = 0
        with contextlib.suppress(RequestError):
            before = (await self.client.status(source)).epoch
        running = await self.run(config, lambda service: serve_source(source, service, adapter))
        if up:
            await self.status(source, lambda status: status.epoch > before and _is_working(status))
        return running

    async def up(self, source: str, *, since: int = 0) -> Status:
        """After a disconnect, give its time in nanoseconds: the stored status can still be the one from before."""
        return await self.status(source, lambda status: status.ts_recv >= since and _is_working(status))

    async def status(self, source: str, condition: Callable[[Status], object]) -> Status:
        """Wait for a status that meets the condition."""
        return await _until(lambda: self.client.status(source), condition)

    async def order(
        self, source: str, client_order_id: str, condition: OrderState | Callable[[Order], object]
    ) -> Order:
        """Wait until the journal has the order in a state, or meeting a condition."""
        check = condition if callable(condition) else lambda order: order.state is condition
        return await _until(lambda: self.client.order(source, client_order_id), check)

    async def journal(self, source: str, client_order_id: str | None = None) -> list[Order]:
        """The stored events of one order, or of all."""
        records = scan(self.client.store, layout.orders(source).name, subjects.order(source, client_order_id))
        return [Order.model_validate_json(record.data) async for record in records]

    async def faults(self, source: str) -> list[Fault]:
        records = scan(self.client.store, layout.faults(source).name, subjects.fault(source))
        return [Fault.model_validate_json(record.data) async for record in records]


def _is_working(status: Status) -> bool:
    return status.state is not State.DOWN and (status.accepting_orders is not False or bool(status.halted))


async def _until(fetch: Callable[[], Awaitable[T]], condition: Callable[[T], object]) -> T:
    seen: list[T] = []

    async def probe() -> bool:
        seen[:] = [await fetch()]
        return bool(condition(seen[0]))

    try:
        await eventually(probe)
    except AssertionError as error:
        raise AssertionError(f"{error}; the latest is {seen!r}") from None
    return seen[0]
