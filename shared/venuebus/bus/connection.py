"""One NATS connection, set up so that nothing stale is ever sent late."""

import asyncio
import contextlib
import logging
import math
import re
import time
from collections.abc import AsyncIterator, Awaitable, Callable
from typing import Any, Self
from urllib.parse import urlsplit

import nats.errors
from nats.aio.client import Client
from nats.aio.msg import Msg
from nats.aio.subscription import Subscription

from venuebus.bus.alarms import Alarms
from venuebus.bus.frames import Taker, publish_command
from venuebus.bus.identity import hang_up_advice, login_options, required_tls
from venuebus.bus.replies import Accept, Replies, Then
from venuebus.bus.shortcuts import Intake, Outlet
from venuebus.bus.sockets import (
    Node,
    discard_on_close,
    discard_unsent,
    heed_account_limit,
    shuffle_again,
)
from venuebus.contract.config import NatsSettings
from venuebus.contract.errors import (
    ConfigError,
    NotPermittedError,
    NotPublishedError,
    StoreError,
    describe,
)

log = logging.getLogger(__name__)

CONNECT_TIMEOUT = 5
HEADER_ROOM = 2048
"""The server counts headers against its payload limit and hangs up on an excess; nats-py does not count them."""
JETSTREAM_DETOUR = "granted."
"""Under the shipped roles the server puts this before `$JS.API` subjects, and so names them in a refusal."""
OVERHEARD_SECONDS = 60

_VIOLATION = re.compile(r'permissions violation for (publish|subscription) to "((?:[^"\\]|\\.)*)"')


class Bus:
    def __init__(self, settings: NatsSettings, name: str) -> None:
        self.settings = settings
        self.name = name
        self.closed = asyncio.Event()
        """Set when the connection has ended for good."""
        self.when_closed: set[Callable[[], object]] = set()
        self.companion: asyncio.Task[None] | None = None
        """Work that ends with the connection."""
        self.nats = Client()
        self.alarms = Alarms()
        self.replies = Replies()
        self._intake, self._outlet = Intake(), Outlet(self.alarms, lambda: self.addresses)
        self.reconnected_at = -math.inf
        self._syncing: list[set[str]] = []
        self._last_error = ""
        self._attempts_left = 0
        self._gave_up: asyncio.Future[Any] | None = None

    @classmethod
    @contextlib.asynccontextmanager
    async def connect(cls, settings: NatsSettings, name: str, *, patient: bool = False) -> AsyncIterator[Self]:
        """Connect for the length of the block. A patient caller waits for a server; others fail after one round."""
        bus = cls(settings, name)
        try:
            await bus.open(patient=patient)
            yield bus
        finally:
            await bus.close()

    async def open(
        self, *, patient: bool = False, dial: Callable[..., Awaitable[Client]] | None = None, only: Node | None = None
    ) -> None:
        """`dial` takes nats-py's options and makes the connection, for a framework that must own it."""
        options = self._options()
        if only:
            options |= {"servers": [only.url], "allow_reconnect": False}
            options["tls_hostname"] = options.get("tls_hostname") or only.tls_name

        async def connect() -> Client:
            connection = await (dial or self._dial)(**options)
            heed_account_limit(connection)
            return connection

        self._attempts_left = -1 if patient else len(options["servers"])
        self._gave_up = asyncio.get_running_loop().create_future()
        dialling: asyncio.Future[Any] = asyncio.ensure_future(connect())
        try:
            await asyncio.wait([dialling, self._gave_up], return_when=asyncio.FIRST_COMPLETED)
            if not dialling.done() or dialling.exception():
                cause = describe(dialling.exception() or Exception()) if dialling.done() else self._last_error
                raise StoreError(f"cannot connect to NATS at {self.addresses}: {cause}")
        finally:
            self._attempts_left = -1
            dialling.cancel()
            await asyncio.wait([dialling])
        self.nats = dialling.result()
        discard_on_close(self.nats)
        self._intake.attach(self.nats)
        self.replies.inbox = self.nats.new_inbox()
        await self.listen(f"{self.replies.inbox}.*", self.replies.take)

    async def close(self) -> None:
        if self.companion and self.companion.cancel():
            await asyncio.wait([self.companion])
        with contextlib.suppress(nats.errors.Error, OSError, TimeoutError, AssertionError):
            async with asyncio.timeout(2):
                if self.nats.is_connected:
                    await self.nats.flush()
        with contextlib.suppress(nats.errors.Error, OSError, TimeoutError, AssertionError, RuntimeError):
            async with asyncio.timeout(2):
                await self.nats.close()

    @property
    def addresses(self) -> str:
        """The servers, without any credentials in their URLs."""
        return ", ".join(urlsplit(server).netloc.rpartition("@")[2] for server in self.settings.servers)

    @property
    def connected(self) -> bool:
        return self.nats.is_connected

    @property
    def reconnects(self) -> int:
        return self.nats.stats["reconnects"]

    @property
    def overheard(self) -> bool:
        """Whether a stranger has lately answered a request that was for JetStream alone."""
        return time.monotonic() < self.replies.overheard_at + OVERHEARD_SECONDS

    @property
    def max_payload(self) -> int:
        return self.nats.max_payload - HEADER_ROOM

    async def listen(self, subject: str, taker: Taker) -> Subscription:
        """Subscribe, and have each message handed over the moment that it is read."""

        async def take(message: Msg) -> None:
            taker(message)

        self.divert(subscription := await self.nats.subscribe(subject, cb=take), taker)
        return subscription

    def divert(self, subscription: Subscription, taker: Taker) -> None:
        """Offer a subscription's messages to `taker` ahead of its own callback."""
        self._intake.divert(subscription, taker)

    async def publish(
        self, subject: str, payload: bytes, headers: dict[str, str] | None = None, reply: str = ""
    ) -> None:
        """Hand a message to the connection, or raise NotPublishedError. Never waits for the server."""
        self.send(subject, payload, headers, reply)

    def send(
        self,
        subject: str,
        payload: bytes,
        headers: dict[str, str] | None = None,
        reply: str = "",
        *,
        last: bool = False,
        followed: bool = False,
    ) -> None:
        """`publish` as a plain function. With `last`, nothing more is likely to come that could share its write.

        With `followed`, another message is about to be sent, and this one waits to go with it.
        """
        if len(payload) > self.nats._max_payload - HEADER_ROOM:
            raise NotPublishedError(f"a message of {len(payload)} bytes exceeds NATS's limit of {self.max_payload}")
        self._outlet.enqueue(self.nats, publish_command(subject, payload, headers, reply), last, followed)

    def publish_frames(self, frames: bytes) -> None:
        """Like `publish`, for any number of ready-made PUB commands. Their subjects and sizes must be valid."""
        self._outlet.enqueue(self.nats, frames)

    def ask(
        self, subject: str, payload: bytes, timeout: float, headers: dict[str, str] | None, accept: Accept, then: Then
    ) -> str:
        """`request` without a future. Calls `then` once, unless this raises or `replies.forget` is given its result.

        That gets the first true result of `accept`, or a StoreError. It must not wait, and has no task's context.
        """
        inbox = self.replies.expect(subject, timeout, accept, then)
        try:
            self.send(subject, payload, headers, inbox, last=self.replies.is_quiet())
        except BaseException:
            self.replies.forget(inbox)
            raise
        return inbox

    async def request(
        self,
        subject: str,
        payload: bytes,
        timeout: float,
        headers: dict[str, str] | None = None,
        *,
        accept: Accept | None = None,
    ) -> Msg:
        """The first reply, or the first that passes `accept`: any subscriber to the subject can answer."""
        # Not nats-py's own: that one waits out its time-out after a disconnect, and can swallow a cancellation.
        inbox, waiter = self.replies.future(subject, timeout, accept)
        try:
            self.send(subject, payload, headers, inbox, last=self.replies.is_quiet())
            return await waiter
        finally:
            self.replies.forget(inbox)

    async def sync(self, subscribed: str | None = None) -> None:
        """Wait until the server has handled everything sent so far, subscriptions included.

        Given the subject of the subscription just made, raises NotPermittedError if the server refused it.
        """
        refused: set[str] = set()
        self._syncing.append(refused)
        try:
            # nats-py writes its ping ahead of commands that are still buffered, so one round trip proves too little.
            await self.nats.flush()
            await self.nats.flush()
        except nats.errors.Error as error:
            raise StoreError(f"NATS at {self.addresses} does not answer: {describe(error)}") from None
        finally:
            self._syncing = [other for other in self._syncing if other is not refused]
        if subscribed and subscribed.lower() in refused:
            raise NotPermittedError(f"this NATS user is not permitted to subscribe to {subscribed}")

    async def _dial(self, **options: Any) -> Client:
        await self.nats.connect(**options)
        return self.nats

    def _options(self) -> dict[str, Any]:
        settings = self.settings
        return login_options(settings) | {
            "servers": settings.servers,
            "name": self.name,
            "inbox_prefix": settings.inbox_prefix,
            "connect_timeout": CONNECT_TIMEOUT,
            "max_reconnect_attempts": -1,
            "reconnect_time_wait": 0.25,
            "ping_interval": settings.ping_interval,
            "max_outstanding_pings": 2,
            # Otherwise whatever is published during an outage, orders included, goes out when it ends.
            "pending_size": -1,
            "error_cb": self._on_error,
            "disconnected_cb": self._on_disconnect,
            "reconnected_cb": self._on_reconnect,
            "closed_cb": self._on_close,
        }

    def _on_violation(self, action: str, quoted: str) -> bool:
        """Tell whoever waits for the refused subject, which nats-py gives in lower case. False if nobody does."""
        refused = re.sub(r"\\(.)", r"\1", quoted).removeprefix(JETSTREAM_DETOUR)
        if action == "subscription":
            for seen in self._syncing:
                seen.add(refused)
            return False
        # One refusal ends one request, the newest: an older one may have gone through before a right was withdrawn.
        return self.replies.fail_newest(
            refused, lambda subject: NotPermittedError(f"this NATS user is not permitted to publish to {subject}")
        )

    async def _on_error(self, error: Exception) -> None:
        if (violation := _VIOLATION.search(str(error))) and self._on_violation(violation[1], violation[2]):
            return
        text = describe(error)
        if isinstance(error, BrokenPipeError | ConnectionResetError) and not self.replies.inbox:
            # The server's reason is lost when it hangs up while nats-py is still writing the login.
            text = f"the server hung up during the login; {hang_up_advice(self.settings)} ({text})"
        if text != self._last_error and self._attempts_left < 0:
            log.warning("NATS at %s: %s", self.addresses, text)
        self._last_error = text
        if self._attempts_left > 0:
            self._attempts_left -= 1
            if self._attempts_left == 0 and self._gave_up:
                self._gave_up.set_result(None)

    async def _on_disconnect(self) -> None:
        discard_unsent(self.nats)
        self.replies.fail_all("the NATS connection was lost before the reply came")
        if not self.nats.is_closed and (tls := required_tls(self.settings)):
            try:
                self.nats.options["tls"] = tls.context()
            except ConfigError as error:
                log.warning("%s; reconnecting with the certificates read before", error)

    async def _on_reconnect(self) -> None:
        discard_on_close(self.nats)
        self._intake.attach(self.nats)
        shuffle_again(self.nats)
        self.reconnected_at = time.monotonic()
        self._last_error = ""
        log.info("reconnected to NATS")

    async def _on_close(self) -> None:
        self.closed.set()
        for callback in list(self.when_closed):
            callback()
