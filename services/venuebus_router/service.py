"""The router as a FastStream application."""

import asyncio
import contextlib
import logging
from typing import Any

import nats.errors
from faststream import AckPolicy, StreamMessage
from faststream.nats import NatsBroker
from nats.aio.client import Client
from nats.aio.msg import Msg
from nats.aio.subscription import Subscription

from venuebus.bus import layout
from venuebus.bus.backoff import insist
from venuebus.bus.connection import Bus
from venuebus.bus.identity import LOGIN_OPTIONS
from venuebus.bus.service import Service, until
from venuebus.bus.serving import Responder
from venuebus.bus.store import Store
from venuebus.bus.telemetry import metrics
from venuebus.config import Config
from venuebus.contract import subjects
from venuebus_router.discovery import Discovery
from venuebus_router.relay import Relay
from venuebus_router.routing import Router

log = logging.getLogger(__name__)

DRAIN_SECONDS = 10


async def serve(service: Service) -> None:
    bus = Bus(service.config.nats, "venuebus-router")
    broker: NatsBroker | None = None

    async def dial(**options: Any) -> Client:
        nonlocal broker
        # FastStream wants logins in its own terms. Handing nats-py's through keeps one way to log in for all services.
        login = {key: options.pop(key) for key in LOGIN_OPTIONS if key in options}
        broker = NatsBroker(**options, logger=None, apply_types=False)
        broker._connection_kwargs.update(login)
        return await broker.connect()

    async with service.connected(bus, dial), asyncio.TaskGroup() as tasks:
        if broker is None or service.stop.is_set():
            return
        store, discovery = Store(bus), Discovery()
        # Every source writes to this stream, so under the shipped roles no adapter may create it.
        tasks.create_task(until(service.stop, _keep_status_stream(store, service.config)))
        router = Router(store, discovery)
        tasks.create_task(until(service.stop, router.check_clocks()))
        responder = Relay(bus, tasks, router)
        describer = Responder(bus, tasks, discovery.answer)
        described = [await bus.nats.subscribe(subject, cb=describer.accept) for subject in discovery.subjects]
        metrics.QUEUE_DEPTH.labels("", "router").set_function(lambda: responder.in_flight)

        def take_unless_query(message: Msg) -> bool:
            return not router.is_query(message.subject) and responder.take(message)

        # The handler only hands over. FastStream's own worker pool would queue past its limit, not refuse.
        subscriber = broker.subscriber(
            f"{subjects.RPC}.>",
            subjects.ROUTER_QUEUE,
            ack_policy=AckPolicy.MANUAL,
            no_reply=True,
            parser=_wrapped,
            decoder=_undecoded,
        )

        @subscriber
        async def on_request(message: Msg) -> None:
            await responder.accept(message)

        await broker.start()
        # FastStream's dispatch costs as much as all the rest of routing, so what is for an adapter goes round it.
        assert isinstance(subscriber.subscription, Subscription)
        bus.divert(subscriber.subscription, take_unless_query)
        await bus.sync()
        service.ready(bus)
        log.info("routing requests")
        await service.stop.wait()
        await subscriber.stop()
        for subscription in described:
            with contextlib.suppress(nats.errors.Error):
                await subscription.unsubscribe()
        await responder.drain(DRAIN_SECONDS)
        await describer.drain(DRAIN_SECONDS)


async def _keep_status_stream(store: Store, config: Config) -> None:
    await insist(lambda: store.ensure_all([layout.status()], config, keep=True))
    await store.keep_streams()


async def _wrapped(message: Msg) -> StreamMessage[Msg]:
    """The usual parser makes a random correlation id for each message, which costs a system call."""
    return StreamMessage(message, message.data, correlation_id="-")


async def _undecoded(message: Any) -> Any:
    """Each operation's model reads the bytes itself, so that no number ever passes through a float."""
    return message.raw_message
