"""Validates a request, then answers it from the streams or forwards it to the leading adapter."""

import asyncio
import time
from functools import lru_cache, partial
from typing import NamedTuple

from nats.aio.msg import Msg
from opentelemetry.trace import SpanKind

from venuebus import operations
from venuebus.bus.answers import is_envelope
from venuebus.bus.serving import as_request_error
from venuebus.bus.store import Store
from venuebus.bus.telemetry import metrics, tracing
from venuebus.contract import clocks, envelope, subjects
from venuebus.errors import NoReplyError, NoRespondersError, RequestError, StoreError
from venuebus.models import ErrorCode, State
from venuebus.runtime import caller
from venuebus_router.callers import Callers
from venuebus_router.clocks import Clocks
from venuebus_router.discovery import Discovery
from venuebus_router.halting import halt
from venuebus_router.queries import Queries

DEFAULT_TIMEOUT_MS = 5000
MAX_TIMEOUT_MS = 600_000
_PLACE, _HALT = operations.ORDER_PLACE.name, operations.TRADING_HALT.name
_TAKE_RISK_OFF = frozenset(
    operation.name
    for operation in (
        operations.ORDER_CANCEL,
        operations.ORDER_CANCEL_ALL,
        operations.ORDER_CANCEL_ALL_AFTER,
        operations.ORDER_SUSPEND,
        operations.ORDER_DELETE,
        operations.TRADING_HALT,
    )
)


class Address(NamedTuple):
    source: str
    operation: str
    label: str
    onward: str | None
    """The adapter's subject, if the names are well formed."""


class Sent(NamedTuple):
    """A request that has been to the adapter, and what came of it."""

    at: float
    timeout: float
    shift: int
    outcome: Msg | StoreError


@lru_cache(maxsize=1024)
def address_of(subject: str) -> Address:
    source, _, name = subject[len(subjects.RPC) + 1 :].partition(".")
    if subject == subjects.SOURCES:
        source, name = "", operations.SOURCES.name
    label = name if name in operations.OPERATIONS or not source else "other"
    well_formed = subjects.is_source(source) and subjects.is_operation(name)
    return Address(source, name, label, subjects.adapter(source, name) if well_formed else None)


class Router:
    def __init__(self, store: Store, discovery: Discovery) -> None:
        self._discovery = discovery
        self._store = store
        self._bus = store.bus
        self._callers = Callers(store.bus)
        self._clocks = Clocks(store.bus)
        self._queries = Queries(store, self._clocks.ahead)
        self.heard_from = self._queries.heard_from

    async def check_clocks(self) -> None:
        await self._clocks.run(self._queries.names)

    def is_query(self, subject: str) -> bool:
        """Whether the router answers it from the streams."""
        return subject == subjects.SOURCES or address_of(subject).operation in self._queries.handlers

    def clear(self, address: Address, message: Msg) -> tuple[float, int, dict[str, str]] | None:
        """The time-out, shift and headers with which a request can go on at once. None if it needs `answer`."""
        source, name, _, _ = address
        headers, timeout, asker = message.headers, DEFAULT_TIMEOUT_MS / 1000, None
        if name == _HALT or name in self._queries.handlers or tracing.is_wanted(headers):
            return None
        if headers and self._callers.must_ask(headers):
            return None
        try:
            if headers:
                timeout, asker = _timeout(headers), self._callers.known_name(headers)
            if name != _PLACE and (operation := operations.OPERATIONS.get(name)):
                operation.parse(message.data)
            else:
                operations.check_size(message.data)
        except Exception:
            # `answer` meets the same error, and reports it.
            return None
        shift = self._shift(source, name)
        return timeout, shift, _terms(timeout, shift, asker)

    def count(self, address: Address, outcome: str, started: float) -> None:
        # A caller can make up any name, so only sources that have been heard from become labels.
        source = address.source if address.source in self.heard_from else ""
        elapsed = time.monotonic() - started
        metrics.count_request("router", source, address.label, outcome, elapsed)
        self._discovery.count(address.label, outcome, elapsed)

    async def answer(self, message: Msg, sent: Sent | None = None) -> envelope.Reply:
        """With `sent`, it carries on from there."""
        started = sent.at if sent else time.monotonic()
        source, name, label, onward = address = address_of(message.subject)
        headers = message.headers or {}
        attributes = {"messaging.system": "nats", "venuebus.source": source[:64]}
        with tracing.span(f"router {label}", SpanKind.SERVER, attributes, headers) as span:
            try:
                timeout = sent.timeout if sent else _halt_timeout(headers) if name == _HALT else _timeout(headers)
                caller.name.set(await self._callers.name(headers) if headers else None)
                if onward and name == _PLACE:
                    reply = await self._place(source, message.data, timeout, sent)
                else:
                    reply = await self._route(source, name, message.data, timeout, sent)
            except Exception as error:
                reply = envelope.failure(as_request_error(error))
            if (outcome := reply.outcome) != "ok":
                tracing.mark_failed(span, outcome)
        self.count(address, outcome, started)
        return reply

    async def _place(self, source: str, payload: bytes, timeout: float, sent: Sent | None) -> envelope.Reply:
        """The adapter validates an order. We do only if none has looked at it, so that a flaw is named even then."""
        operations.check_size(payload)
        try:
            reply = await self._forward(source, _PLACE, payload, timeout, sent)
        except Exception as error:
            # After a time-out the order may be live: a later release's adapter can take a term that we do not know.
            if not (isinstance(error, RequestError) and error.code is ErrorCode.TIMEOUT):
                operations.ORDER_PLACE.parse(payload)
            raise
        if reply.headers and reply.outcome == ErrorCode.UNSUPPORTED:
            operations.ORDER_PLACE.parse(payload)
        return reply

    async def _route(self, source: str, name: str, payload: bytes, timeout: float, sent: Sent | None) -> envelope.Reply:
        if not source:
            operations.SOURCES.parse(payload)
            async with asyncio.timeout(timeout):
                return envelope.success(await self._queries.sources())
        if not subjects.is_source(source):
            raise RequestError(ErrorCode.UNKNOWN_SOURCE, f"{source[:64]!r} is not a source name")
        if not subjects.is_operation(name):
            raise RequestError(ErrorCode.UNSUPPORTED, f"{name[:64]!r} is not an operation name, such as order.get")
        operations.check_size(payload)
        if operation := operations.OPERATIONS.get(name):
            request = operation.parse(payload)
            if handler := self._queries.handlers.get(name):
                async with asyncio.timeout(timeout):
                    return envelope.success(await handler(source, request))
            if operation is operations.TRADING_HALT:
                forward = partial(self._forward, source, name, payload)
                return await halt(self._store, self._queries.statuses, source, request, timeout, forward)
        return await self._forward(source, name, payload, timeout, sent)

    async def _forward(
        self, source: str, name: str, payload: bytes, timeout: float, sent: Sent | None = None
    ) -> envelope.Reply:
        sent = sent or await self._ask(source, name, payload, timeout)
        reply = await self._reply_to(source, sent)
        if reply.headers and clocks.HEADER in reply.headers:
            # The adapter found the deadline passed and did nothing, yet its answer is in time.
            self._clocks.note(source, reply, sent.at)
            left = timeout - (time.monotonic() - sent.at)
            if left > 0 and self._shift(source, name) > sent.shift:
                reply = await self._reply_to(source, await self._ask(source, name, payload, left))
            elif skew := self._clocks.explain(source):
                raise RequestError(ErrorCode.UNAVAILABLE, f"the request seemed expired, so nothing was done: {skew}")
        return envelope.Reply(reply.data, reply.headers or None)

    def _shift(self, source: str, name: str) -> int:
        """What to add to a deadline. A slow clock must not give stale orders more time, nor a fast one stop cancels."""
        ahead = self._clocks.ahead.get(source, 0)
        return ahead if ahead <= 0 or name in _TAKE_RISK_OFF else 0

    async def _ask(self, source: str, name: str, payload: bytes, timeout: float) -> Sent:
        at, shift = time.monotonic(), self._shift(source, name)
        subject, headers = subjects.adapter(source, name), tracing.headers() | _terms(timeout, shift, caller.asking())
        try:
            reply = await self._bus.request(subject, payload, timeout, headers, accept=is_envelope)
        except StoreError as error:
            return Sent(at, timeout, shift, error)
        return Sent(at, timeout, shift, reply)

    async def _reply_to(self, source: str, sent: Sent) -> Msg:
        if isinstance(sent.outcome, NoRespondersError):
            async with asyncio.timeout(sent.timeout):
                status = await self._queries.status(source)
            why = f": {status.reason}" if status.state is State.DOWN else ""
            raise RequestError(ErrorCode.UNAVAILABLE, f"no adapter is leading {source}{why}")
        if isinstance(sent.outcome, NoReplyError):
            message = f"no answer from {source} in time; the request may have taken effect, and is safe to repeat"
            skew = self._clocks.explain(source)
            raise RequestError(ErrorCode.TIMEOUT, f"{message}. Also, {skew}" if skew else message)
        if isinstance(sent.outcome, StoreError):
            raise sent.outcome
        self.heard_from.add(source)
        return sent.outcome


def _terms(timeout: float, shift: int, asker: str | None) -> dict[str, str]:
    """The headers that tell the adapter a request's deadline, and who asked."""
    headers = {subjects.DEADLINE_HEADER: str(time.time_ns() + int(timeout * 1e9) + shift)}
    if asker:
        headers[caller.HEADER] = asker
    return headers


def _halt_timeout(headers: dict[str, str]) -> float:
    """A halt is obeyed whatever its deadline."""
    try:
        return _timeout(headers)
    except RequestError:
        return DEFAULT_TIMEOUT_MS / 1000


def _timeout(headers: dict[str, str]) -> float:
    if not headers:
        return DEFAULT_TIMEOUT_MS / 1000
    given = {key.lower(): value for key, value in headers.items()}
    milliseconds = _number(given, subjects.TIMEOUT_HEADER, MAX_TIMEOUT_MS, "milliseconds") or DEFAULT_TIMEOUT_MS
    deadline = _number(given, subjects.DEADLINE_HEADER, 2**63 - 1, "UTC nanoseconds")
    if deadline is None:
        return milliseconds / 1000
    # A time-out starts only when we read it, so a router that was frozen would give old requests new life.
    if (left := (deadline - time.time_ns()) / 1e9) <= 0:
        message = (
            f"by the router's clock {subjects.DEADLINE_HEADER} passed {-left:.3f} s ago, so nothing was done;"
            " if it recurs, compare the clocks of the caller and the router"
        )
        raise RequestError(ErrorCode.TIMEOUT, message)
    return min(left, milliseconds / 1000)


def _number(headers: dict[str, str], name: str, most: int, unit: str) -> int | None:
    if (text := headers.get(name.lower())) is None:
        return None
    if not (text.isascii() and text.isdigit() and len(text) < 20 and 0 < int(text) <= most):
        raise RequestError(ErrorCode.INVALID_REQUEST, f"{name}: must be whole {unit}, from 1 to {most}")
    return int(text)
