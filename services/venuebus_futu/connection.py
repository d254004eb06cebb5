"""One TCP connection to the plugin: writes requests, and takes each frame to whoever it belongs to."""

import asyncio
import contextlib
import time
from collections.abc import Callable

from venuebus.adapters import BurstWriter, FaultReporter, Stream, dial
from venuebus.errors import NotSentError, RequestError, VenueError
from venuebus.models import ErrorCode
from venuebus_futu import normalize, outgoing
from venuebus_futu.codec import Decoder, Garbled, MalformedError, Message, Protocol, encode, optional
from venuebus_futu.config import FutuSettings
from venuebus_futu.session import Cookies, Lane

CHUNK_BYTES = 64 * 1024
MAX_UNSENT_BYTES = 1024 * 1024
MAX_UNANSWERED = 10_000
"""Trade requests whose replies are still looked for. Past it the oldest is forgotten."""
MAX_QUEUED = 256
"""Market requests that may wait their turn, for each protocol."""
SILENT_TIMEOUTS = 3
PROBE_SYMBOL = "HK.00700"
OPEND_HINT = 'OpenD has the same port and another protocol: if it is OpenD, use adapter = "opend"'
_PUSHES = frozenset({Protocol.ORDER_PUSH, Protocol.ERROR_PUSH})

Handler = Callable[[Message], None]


def connect(settings: FutuSettings) -> contextlib.AbstractAsyncContextManager[Stream]:
    return dial(settings.host, settings.port, settings.connect_timeout, hint="is the desktop app running?")


class _Turns:
    def __init__(self) -> None:
        self.lane = Lane()
        self.lock = asyncio.Lock()
        self.queued = 0
        self.deliver: Handler = lambda _: None


class Connection:
    def __init__(
        self, stream: Stream, cookies: Cookies, faults: FaultReporter, pushed: Handler, settings: FutuSettings
    ) -> None:
        self._reader, self._transport = stream[0], stream[1].transport
        self._bursts = BurstWriter(self._transport)
        self._cookies = cookies
        self._faults = faults
        self._pushed = pushed
        self._settings = settings
        self._unanswered: dict[tuple[int, int | None], Handler] = {}
        self._turns: dict[int, _Turns] = {Protocol.QUOTE: _Turns(), Protocol.BOOK: _Turns()}
        self._waiting: set[asyncio.Future[Message | None]] = set()
        self._heard = time.monotonic()
        self.closed = False
        self.probe_symbol = next(iter(settings.symbols), PROBE_SYMBOL)

    def close(self) -> None:
        self.closed = True
        for answer in self._waiting:
            if not answer.done():
                answer.set_result(None)

    def send(self, protocol: Protocol, params: outgoing.Params, handler: Handler) -> None:
        """Write a trade request. The handler gets its reply, however late, before any frame that follows it."""
        cookie = self._cookies.next()
        self._require_writable()
        write = self._bursts.write_order if protocol is Protocol.PLACE else self._bursts.write
        write(encode(protocol, {"Cookie": cookie, **params}))
        self._unanswered[protocol, cookie] = handler
        if len(self._unanswered) > MAX_UNANSWERED:
            del self._unanswered[next(iter(self._unanswered))]

    async def ask(self, protocol: Protocol, params: outgoing.Params, handler: Handler | None = None) -> Message:
        """Like `send`, and waits for the reply. Raises VenueError if the connection ends first."""
        return await self._exchange(lambda deliver: self.send(protocol, params, deliver), handler)

    async def look_up(self, protocol: Protocol, symbol: str, extra: outgoing.Params | None = None) -> Message:
        """The reply to a market request, which may be an error. Raises RequestError if none comes."""
        turns, patience = self._turns[protocol], self._settings.query_timeout
        request = encode(protocol, outgoing.stock(symbol) | (extra or {}))
        if turns.queued >= MAX_QUEUED:
            raise RequestError(ErrorCode.RATE_LIMITED, f"{MAX_QUEUED} market requests are waiting for Futu already")

        def begin(deliver: Handler) -> None:
            self._require_writable()
            self._bursts.write(request)
            turns.lane.ask(symbol)
            turns.deliver = deliver

        turns.queued += 1
        try:
            async with turns.lock:
                try:
                    async with asyncio.timeout(patience):
                        return await self._exchange(begin)
                finally:
                    turns.lane.give_up(time.monotonic())
        except TimeoutError:
            raise RequestError(ErrorCode.TIMEOUT, f"Futu did not answer for {symbol} in {patience:g} s") from None
        except VenueError as error:
            raise RequestError(ErrorCode.UNAVAILABLE, str(error)) from None
        finally:
            turns.queued -= 1

    async def probe(self) -> Message:
        """Any answer, an error too, shows that the plugin is there."""
        return await self.look_up(Protocol.QUOTE, self.probe_symbol)

    async def listen(self, caught_up: Callable[[], None]) -> None:
        """`caught_up` is called after the frames that came together."""
        decoder, understood = Decoder(), False
        while chunk := await self._read(understood):
            if not understood and chunk.startswith(b"FT"):
                raise VenueError('this is OpenD, not the old socket plugin: use adapter = "opend"')
            self._heard = time.monotonic()
            try:
                for message in decoder.feed(chunk):
                    if isinstance(message, Garbled):
                        self._faults.report(message.reason, message.head)
                        continue
                    understood = True
                    try:
                        self._route(message)
                    except MalformedError as error:
                        reason = f"a frame of protocol {message.protocol} is unusable: {error}"
                        self._faults.report(reason, message.head)
            finally:
                caught_up()
            if len(chunk) == CHUNK_BYTES:
                # The next read would not wait, so nothing else would get a turn.
                await asyncio.sleep(0)
        raise VenueError(f"the desktop app closed the connection{'' if understood else f'; {OPEND_HINT}'}")

    async def _read(self, understood: bool) -> bytes:
        """OpenD may reset a connection on which it gets JSON."""
        try:
            return await self._reader.read(CHUNK_BYTES)
        except ConnectionError:
            if understood:
                raise
            return b""

    async def watch(self) -> None:
        """The protocol has no heartbeat, so a quiet connection is asked for a quote."""
        patience = self._settings.query_timeout
        while True:
            await asyncio.sleep(patience / 2)
            if (heard := self._heard) + patience < time.monotonic():
                with contextlib.suppress(RequestError, TimeoutError):
                    async with asyncio.timeout(patience):
                        await self.probe()
                if heard == self._heard and time.monotonic() - heard > patience * SILENT_TIMEOUTS:
                    raise VenueError(f"the desktop app has said nothing for {patience * SILENT_TIMEOUTS:g} s")

    async def _exchange(self, begin: Callable[[Handler], None], handler: Handler | None = None) -> Message:
        answer: asyncio.Future[Message | None] = asyncio.get_running_loop().create_future()

        def deliver(message: Message) -> None:
            if not answer.done():
                answer.set_result(message)
            if handler:
                handler(message)

        begin(deliver)
        self._waiting.add(answer)
        try:
            if (message := await answer) is None:
                raise VenueError("the connection was lost before Futu answered")
            return message
        finally:
            self._waiting.discard(answer)

    def _require_writable(self) -> None:
        if self.closed or self._transport.is_closing():
            raise NotSentError("the connection to the desktop app is closed")
        if self._transport.get_write_buffer_size() > MAX_UNSENT_BYTES:
            raise NotSentError("the desktop app has stopped reading")

    def _route(self, message: Message) -> None:
        if message.protocol in _PUSHES:
            self._pushed(message)
        elif (turns := self._turns.get(message.protocol)) is not None:
            if not turns.lane.answers(normalize.subject(message), time.monotonic()):
                raise MalformedError("it is unmatched, since no request is known to be the one that it answers")
            turns.deliver(message)
        elif handler := self._unanswered.pop((message.protocol, optional(message.data, "Cookie")), None):
            handler(message)
        else:
            raise MalformedError("it is unmatched, since no request has its Cookie")
