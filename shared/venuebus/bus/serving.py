"""Answers requests concurrently, up to a bound, for routers and adapters alike."""

import asyncio
import contextlib
import logging
from collections.abc import Awaitable, Callable

from nats.aio.msg import Msg

from venuebus.bus.connection import Bus
from venuebus.contract import envelope
from venuebus.contract.errors import (
    LeaseLostError,
    NotPublishedError,
    RequestError,
    StoreError,
    VenueError,
    describe,
    root_cause,
)
from venuebus.contract.models import ErrorCode

log = logging.getLogger(__name__)

MAX_IN_FLIGHT = 4096
_CANCELS = (".order.cancel", ".order.cancel_all", ".order.cancel_all_after")
_OWN_SUBJECTS = ("vb.", "$")

Answer = Callable[[Msg], Awaitable[envelope.Reply | None]]


def as_request_error(error: BaseException) -> RequestError:
    """What the caller is told of a handler's failure."""
    cause = root_cause(error)
    if isinstance(cause, RequestError):
        return cause
    if isinstance(cause, TimeoutError):
        return RequestError(ErrorCode.TIMEOUT, "the deadline passed before there was an answer")
    if isinstance(cause, StoreError | VenueError | LeaseLostError | OSError):
        return RequestError(ErrorCode.UNAVAILABLE, describe(cause))
    log.error("a request handler failed", exc_info=error)
    return RequestError(ErrorCode.INTERNAL, f"{type(cause).__name__} while handling the request; see the service's log")


def _room_for(subject: str) -> int:
    """A flood of orders must not shut out the cancels, nor a flood of either the halt."""
    if subject.endswith(".trading.halt"):
        return 3 * MAX_IN_FLIGHT
    return 2 * MAX_IN_FLIGHT if subject.endswith(_CANCELS) else MAX_IN_FLIGHT


class Responder:
    """Runs `answer` for each request in a task of its own, until `drain`. An answer of None sends no reply."""

    def __init__(self, bus: Bus, tasks: asyncio.TaskGroup, answer: Answer) -> None:
        self._bus = bus
        self._answer = answer
        self._loop = asyncio.get_running_loop()
        self._running: dict[int, tuple[asyncio.Future[None], Msg]] = {}
        """The work on each request in hand, by the message's id."""
        self._over = asyncio.Event()
        tasks.create_task(self._supervise())

    @property
    def in_flight(self) -> int:
        return len(self._running)

    async def accept(self, message: Msg) -> None:
        self.take(message)

    def take(self, message: Msg) -> bool:
        """For `Bus.listen`. Every request is taken, though some are ignored or refused."""
        # NATS does not check a caller's right to its reply subject, so one could have us publish an event for it.
        if not message.reply or message.reply.startswith(_OWN_SUBJECTS) or self._over.is_set():
            return True
        if len(self._running) >= MAX_IN_FLIGHT and len(self._running) >= _room_for(message.subject):
            busy = RequestError(ErrorCode.RATE_LIMITED, f"{self._bus.name} has {MAX_IN_FLIGHT} requests in hand")
            self._send(message, *envelope.failure(busy))
        else:
            self._begin(message)
        return True

    async def drain(self, timeout: float) -> None:
        """Let the requests in hand finish, and cancel those that take longer, so that their callers can ask again."""
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(timeout):
                await self._idle()
        text = f"{self._bus.name} is stopping; the request may have taken effect, and is safe to repeat"
        for message in self._cut_short():
            self._send(message, *envelope.failure(RequestError(ErrorCode.TIMEOUT, text)))

    async def _supervise(self) -> None:
        """Stands for all the requests in the task group, where a place for each would cost as much as its task."""
        try:
            await self._over.wait()
        finally:
            if not self._over.is_set():
                self._cut_short()
            await self._idle()

    async def _idle(self) -> None:
        while unfinished := [work for work, _ in self._running.values() if not work.done()]:
            await asyncio.wait(unfinished)

    def _cut_short(self) -> list[Msg]:
        self._over.set()
        return [message for work, message in self._running.values() if work.cancel()]

    def _begin(self, message: Msg, answer: Answer | None = None) -> None:
        self._running[id(message)] = self._loop.create_task(self._respond(message, answer or self._answer)), message

    async def _respond(self, message: Msg, answer: Answer) -> None:
        try:
            reply = await answer(message)
        except Exception as error:
            reply = envelope.failure(as_request_error(error))
        finally:
            del self._running[id(message)]
        if reply is not None:
            self._send(message, *reply)

    def _send(self, message: Msg, payload: bytes, headers: dict[str, str] | None) -> None:
        try:
            self._bus.send(message.reply, payload, headers, last=not self._running)
        except NotPublishedError:
            # The caller's own time-out covers a reply that cannot be sent at all.
            if len(payload) > self._bus.max_payload:
                text = f"the reply has {len(payload)} bytes, more than NATS takes; ask for less"
                payload, headers = envelope.failure(RequestError(ErrorCode.LIMIT_EXCEEDED, text))
                with contextlib.suppress(NotPublishedError):
                    self._bus.send(message.reply, payload, headers)
