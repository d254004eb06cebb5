"""One TCP connection to OpenD: writes requests, and takes each message to whoever it belongs to."""

import asyncio
import contextlib
import secrets
import time
from collections.abc import AsyncIterator, Awaitable, Callable, Iterable
from itertools import chain
from typing import Any

from venuebus.adapters import BurstWriter, FaultReporter, Stream, dial
from venuebus.errors import NotSentError, RequestError, VenueError
from venuebus.models import ErrorCode
from venuebus_opend.codec import Garbled
from venuebus_opend.config import OpendSettings, load_key
from venuebus_opend.messages import PUSHES, Fields, MalformedError, Protocol
from venuebus_opend.normalize import replies
from venuebus_opend.session import Message, Session

CHUNK_BYTES = 64 * 1024
_PIECE_BYTES = 8 * 1024
"""A chunk is decoded a piece at a time, so that its messages are still in the processor's cache when used."""
MAX_UNSENT_BYTES = 1024 * 1024
MAX_UNANSWERED = 10_000
"""Requests whose replies are still looked for. Past it the oldest is forgotten."""
PLUGIN_SECONDS = 2.0
_PLUGIN_QUESTION = b'{"Protocol":"1001","Version":"1","ReqParam":{"Market":"1","StockCode":"00700"}}\r\n\r\n'

Handler = Callable[[Fields], None]


class Connection:
    def __init__(self, stream: Stream, settings: OpendSettings, faults: FaultReporter) -> None:
        self._reader, self._transport = stream[0], stream[1].transport
        self._bursts = BurstWriter(self._transport)
        self._settings = settings
        self._faults = faults
        self.session = Session(load_key(settings.rsa_key_file) if settings.rsa_key_file else None)
        self._unanswered: dict[tuple[int, int], Handler] = {}
        self._waiting: set[asyncio.Future[Fields | None]] = set()
        self._early: list[Message | Garbled] = []
        self._owed_since: float | None = None
        """When the first request went out that nothing has been heard since."""
        self._closed = False

    def close(self) -> None:
        self._closed = True
        for answer in self._waiting:
            if not answer.done():
                answer.set_result(None)

    async def greet(self) -> None:
        """Raises EOFError or TimeoutError if the peer says nothing that is OpenD's."""
        self._bursts.write(self.session.greeting(f"venuebus-{secrets.token_hex(6)}"))
        async with asyncio.timeout(self._settings.connect_timeout):
            while not self._early:
                if not (chunk := await self._reader.read(CHUNK_BYTES)):
                    self._require_whole("the connection ended")
                    raise EOFError
                self._early = self.session.receive(chunk)
        if isinstance(first := self._early.pop(0), Garbled):
            self._faults.report(first.reason, first.head)
            raise _plugin(self._settings) if first.head.lstrip().startswith(b"{") else VenueError(first.reason)

    def send(self, protocol: Protocol, fields: dict[str, Any], handler: Handler) -> None:
        """The handler gets the reply, however late, before any message that follows it."""
        if self._closed or self._transport.is_closing():
            raise NotSentError("the connection to OpenD is closed")
        if self._transport.get_write_buffer_size() > MAX_UNSENT_BYTES:
            raise NotSentError("OpenD has stopped reading")
        write = self._bursts.write_order if protocol is Protocol.PLACE else self._bursts.write
        write(self.session.request(protocol, fields))
        self._unanswered[protocol, self.session.serial] = handler
        self._owed_since = self._owed_since or time.monotonic()
        if len(self._unanswered) > MAX_UNANSWERED:
            del self._unanswered[next(iter(self._unanswered))]

    def begin(
        self, protocol: Protocol, fields: dict[str, Any], handler: Handler | None = None
    ) -> asyncio.Future[Fields | None]:
        """Write now. The future gets the reply, or None if the connection ends first. Cancel it to stop waiting."""
        answer: asyncio.Future[Fields | None] = asyncio.get_running_loop().create_future()

        def deliver(reply: Fields) -> None:
            if not answer.done():
                answer.set_result(reply)
            if handler:
                handler(reply)

        self.send(protocol, fields, deliver)
        self._waiting.add(answer)
        answer.add_done_callback(self._waiting.discard)
        return answer

    async def ask(self, protocol: Protocol, fields: dict[str, Any], handler: Handler | None = None) -> Fields:
        """The content of the reply. Every failure is a RequestError, and OpenD's own refusal a RefusalError."""
        what, patience = protocol.name.lower().replace("_", " "), self._settings.query_timeout
        try:
            async with asyncio.timeout(patience):
                reply = await self.begin(protocol, fields, handler)
        except TimeoutError:
            raise RequestError(ErrorCode.TIMEOUT, f"OpenD did not answer ({what}) within {patience:g} s") from None
        if reply is None:
            raise RequestError(ErrorCode.UNAVAILABLE, "the connection was lost before OpenD answered")
        try:
            return replies.content(protocol, reply)
        except MalformedError as error:
            raise RequestError(ErrorCode.VENUE_ERROR, f"OpenD's answer ({what}) is unusable: {error}") from None

    async def listen(
        self, pushed: Callable[[int, Fields], None], caught_up: Callable[[], None], flush: Callable[[], Awaitable[None]]
    ) -> None:
        """`pushed` gets the content of each push. `caught_up` and `flush` follow the messages that came together."""
        found: Iterable[Message | Garbled] = self._early
        self._early, more = [], True
        while True:
            try:
                for message in found:
                    if isinstance(message, Garbled):
                        self._faults.report(message.reason, message.head)
                        if message.fatal:
                            raise VenueError(message.reason)
                    else:
                        self._owed_since = None
                        self._route(message, pushed)
            finally:
                caught_up()
            await flush()
            if more:
                # The next read would not wait, so nothing else would get a turn.
                await asyncio.sleep(0)
            try:
                chunk = await self._reader.read(CHUNK_BYTES)
            except OSError:
                chunk = b""
            if not chunk:
                self._require_whole("the connection ended")
                raise VenueError("OpenD closed the connection")
            more = len(chunk) == CHUNK_BYTES
            pieces = [chunk[start : start + _PIECE_BYTES] for start in range(0, len(chunk), _PIECE_BYTES)]
            found = chain.from_iterable(map(self.session.receive, pieces))

    async def keep_alive(self) -> None:
        patience, due = self._settings.query_timeout, 0.0
        gap = self.session.keep_alive_seconds * 0.7
        while True:
            await asyncio.sleep(min(gap / 8, patience / 4))
            now = time.monotonic()
            if self._owed_since and now - self._owed_since > patience:
                self._require_whole(f"nothing more came for {patience:g} s")
                raise VenueError(f"OpenD has said nothing usable for {patience:g} s")
            if now >= due:
                due = now + gap
                self.send(Protocol.KEEP_ALIVE, {"time": int(time.time())}, lambda _: None)

    def _require_whole(self, when: str) -> None:
        if self.session.buffered:
            reason = f"a frame was cut short: {when} after {self.session.buffered} of its bytes"
            self._faults.report(reason)
            raise VenueError(reason)

    def _route(self, message: Message, pushed: Callable[[int, Fields], None]) -> None:
        protocol, serial, reply = message.protocol, message.serial, message.reply
        try:
            if protocol in PUSHES:
                pushed(protocol, replies.content(protocol, reply))
            elif handler := self._unanswered.pop((protocol, serial), None):
                if reply.retType not in replies.RESULTS:
                    self._faults.report(f"a reply of protocol {protocol} has the unknown retType {reply.retType}")
                handler(reply)
            else:
                raise MalformedError(f"no request that awaits a reply has its serial number {serial}")
        except (MalformedError, replies.RefusalError) as error:
            self._faults.report(
                f"a frame of protocol {protocol} is unusable: {error}", reply.SerializePartialToString()
            )


@contextlib.asynccontextmanager
async def connect(settings: OpendSettings, faults: FaultReporter) -> AsyncIterator[Connection]:
    """A connection that OpenD has greeted."""
    async with _dial(settings) as stream:
        connection = Connection(stream, settings, faults)
        try:
            await connection.greet()
        except (EOFError, OSError) as error:
            what = "does not answer the greeting" if isinstance(error, TimeoutError) else "hung up at the greeting"
        else:
            with contextlib.closing(connection):
                yield connection
            return
    if await _is_plugin(settings):
        raise _plugin(settings)
    advice = "has the same key as rsa_key_file" if settings.rsa_key_file else "has no key; if it has, set rsa_key_file"
    reason = f"{settings.host}:{settings.port} {what}; check that it is OpenD, and that OpenD {advice}"
    faults.report(reason)
    raise VenueError(reason)


def _dial(settings: OpendSettings) -> contextlib.AbstractAsyncContextManager[Stream]:
    return dial(settings.host, settings.port, settings.connect_timeout, hint="is OpenD running?")


async def _is_plugin(settings: OpendSettings) -> bool:
    """The old plugin has the same port, and waits in silence for a line of JSON."""
    with contextlib.suppress(VenueError, OSError):
        async with asyncio.timeout(min(PLUGIN_SECONDS, settings.connect_timeout)), _dial(settings) as (reader, writer):
            writer.write(_PLUGIN_QUESTION)
            return (await reader.read(CHUNK_BYTES)).lstrip().startswith(b"{")
    return False


def _plugin(settings: OpendSettings) -> VenueError:
    return VenueError(f'{settings.host}:{settings.port} is Futu\'s old socket plugin, not OpenD: use adapter = "futu"')
