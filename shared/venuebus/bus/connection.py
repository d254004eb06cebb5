"""One NATS connection, set up so that nothing stale is ever sent late."""

import asyncio
import contextlib
import itertools
import logging
from collections.abc import AsyncIterator, Awaitable, Callable
from typing import Any, Self
from urllib.parse import urlsplit

import nats.errors
from nats.aio.client import Client
from nats.aio.msg import Msg

from venuebus.config import NatsSettings, TlsSettings, read_text
from venuebus.errors import StoreError, StoreRefusedError, describe

log = logging.getLogger(__name__)

CONNECT_TIMEOUT = 5
MAX_UNSENT_BYTES = 16 * 1024 * 1024
"""What may wait for a socket that is open but not draining. Past it, publishing fails at once."""
HEADER_ROOM = 2048
"""The server counts headers against its payload limit and hangs up on an excess; nats-py does not count them."""


class NoRespondersError(StoreRefusedError):
    """Nobody subscribes to the subject, so the request reached no one."""


class NotPublishedError(StoreRefusedError):
    """The message never left this process."""


class NoReplyError(StoreError):
    """The request went out and no reply came, so its outcome is unknown."""


class Bus:
    def __init__(self, settings: NatsSettings, name: str) -> None:
        self.settings = settings
        self.name = name
        self.closed = asyncio.Event()
        """Set when the connection has ended for good."""
        self.nats = Client()
        self._inbox = ""
        self._tokens = itertools.count()
        self._waiting: dict[str, asyncio.Future[Msg]] = {}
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

    async def open(self, *, patient: bool = False, dial: Callable[..., Awaitable[Client]] | None = None) -> None:
        """`dial` takes nats-py's options and makes the connection, for a framework that must own it."""
        self._attempts_left = -1 if patient else len(self.settings.servers)
        self._gave_up = asyncio.get_running_loop().create_future()
        dialling: asyncio.Future[Any] = asyncio.ensure_future((dial or self._dial)(**self._options()))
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
        self._inbox = self.nats.new_inbox()
        await self.nats.subscribe(f"{self._inbox}.*", cb=self._on_reply)

    async def close(self) -> None:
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
    def max_payload(self) -> int:
        return self.nats.max_payload - HEADER_ROOM

    async def publish(
        self, subject: str, payload: bytes, headers: dict[str, str] | None = None, reply: str = ""
    ) -> None:
        """Hand a message to the connection, or raise NotPublishedError. Never waits for the server."""
        if len(payload) > self.max_payload:
            raise NotPublishedError(f"a message of {len(payload)} bytes exceeds NATS's limit of {self.max_payload}")
        if self.nats.pending_data_size > MAX_UNSENT_BYTES:
            raise NotPublishedError("NATS is not taking what is sent to it")
        try:
            await self.nats.publish(subject, payload, reply, headers)
        except (nats.errors.OutboundBufferLimitError, nats.errors.ConnectionClosedError):
            raise NotPublishedError(f"not connected to NATS at {self.addresses}") from None
        except nats.errors.Error as error:
            raise NotPublishedError(describe(error)) from None

    async def request(self, subject: str, payload: bytes, timeout: float, headers: dict[str, str] | None = None) -> Msg:
        # Not nats-py's own: that one waits out its time-out after a disconnect, and can swallow a cancellation.
        loop = asyncio.get_running_loop()
        inbox = f"{self._inbox}.{next(self._tokens)}"
        waiter = self._waiting[inbox] = loop.create_future()
        timer = loop.call_later(timeout, self._fail, inbox, f"no reply on {subject} within {timeout:.3g} s")
        try:
            await self.publish(subject, payload, headers, inbox)
            reply: Msg = await waiter
        finally:
            timer.cancel()
            self._waiting.pop(inbox, None)
        if reply.headers and reply.headers.get("Status") == "503":
            raise NoRespondersError(f"nothing answers on {subject}")
        return reply

    async def sync(self) -> None:
        """Wait until the server has handled everything sent so far, subscriptions included."""
        try:
            # nats-py writes its ping ahead of commands that are still buffered, so one round trip proves too little.
            await self.nats.flush()
            await self.nats.flush()
        except nats.errors.Error as error:
            raise StoreError(f"NATS at {self.addresses} does not answer: {describe(error)}") from None

    async def _dial(self, **options: Any) -> Client:
        await self.nats.connect(**options)
        return self.nats

    def _options(self) -> dict[str, Any]:
        settings = self.settings
        options: dict[str, Any] = {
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
        if settings.tls or any(server.startswith("tls:") for server in settings.servers):
            tls = settings.tls or TlsSettings()
            options |= {"tls": tls.context(), "tls_hostname": tls.server_name}
        if settings.user and settings.password:
            options |= {"user": settings.user, "password": settings.password.get_secret_value()}
        if settings.token:
            options["token"] = settings.token.get_secret_value()
        if settings.credentials:
            options["user_credentials"] = str(settings.credentials)
        if settings.nkey_file:
            options["nkeys_seed_str"] = read_text(settings.nkey_file).strip()
        return options

    def _fail(self, inbox: str, why: str) -> None:
        waiter = self._waiting.pop(inbox, None)
        if waiter and not waiter.done():
            waiter.set_exception(NoReplyError(why))

    async def _on_reply(self, message: Msg) -> None:
        waiter = self._waiting.pop(message.subject, None)
        if waiter and not waiter.done():
            waiter.set_result(message)

    async def _on_error(self, error: Exception) -> None:
        text = describe(error)
        if text != self._last_error and self._attempts_left < 0:
            log.warning("NATS at %s: %s", self.addresses, text)
        self._last_error = text
        if self._attempts_left > 0:
            self._attempts_left -= 1
            if self._attempts_left == 0 and self._gave_up:
                self._gave_up.set_result(None)

    async def _on_disconnect(self) -> None:
        # nats-py would send this buffer after reconnecting, however much later, and has no call to drop it.
        self.nats._pending.clear()
        self.nats._pending_data_size = 0
        for inbox in list(self._waiting):
            self._fail(inbox, "the NATS connection was lost before the reply came")

    async def _on_reconnect(self) -> None:
        self._last_error = ""
        log.info("reconnected to NATS")

    async def _on_close(self) -> None:
        self.closed.set()
