"""The I/O: log in, reconcile, then pass on what the exchange says."""

import asyncio
import contextlib
import uuid
from collections.abc import AsyncIterator

from venuebus import operations
from venuebus.adapters import Context, Report, TradingAdapter
from venuebus.errors import LoginRefusedError, NotSentError, RequestError, VenueError
from venuebus.models import ErrorCode, Order, OrderState, OrderType, PlaceOrder
from venuebus_sixth import codec, normalize
from venuebus_sixth.config import SixthSettings

MAX_LISTED = 1_000_000


class SixthAdapter(TradingAdapter[SixthSettings]):
    settings_model = SixthSettings
    exclusive_login = False

    def __init__(self, settings: SixthSettings, context: Context) -> None:
        super().__init__(settings, context)
        context.requests.serve(operations.MARKET_QUOTE, context.market.latest_quote)
        self._writer: asyncio.StreamWriter | None = None
        self._cancels: dict[str, asyncio.Future[Exception | None]] = {}

    async def run(self) -> None:
        async with self._logged_in() as (orders, messages):
            await self._reconcile(orders)
            self.desk.open()
            self.context.status.up()
            async for message in messages:
                await self._handle(message)

    async def check_login(self) -> str:
        async with self._logged_in():
            return "the token is accepted"

    def prepare(self, request: PlaceOrder) -> dict[str, str]:
        normalize.terms(request)
        # Another program on the account could pick the same client_order_id, but not this.
        return {"ref": uuid.uuid4().hex}

    async def send_order(self, request: PlaceOrder, order: Order) -> None:
        await self._write(codec.encode("place", ref=_ref(order), **normalize.terms(request)))

    async def send_cancel(self, order: Order) -> None:
        ref = _ref(order)
        answer = self._cancels[ref] = asyncio.get_running_loop().create_future()
        try:
            await self._write(codec.encode("cancel", ref=ref))
            if failure := await answer:
                raise failure
        finally:
            del self._cancels[ref]

    @contextlib.asynccontextmanager
    async def _logged_in(self) -> AsyncIterator[tuple[list[codec.OrderUpdate], AsyncIterator[codec.Incoming]]]:
        """Gives the orders that the exchange lists after a login, and the messages that follow them."""
        settings = self.settings
        async with asyncio.timeout(settings.silence_timeout):
            reader, self._writer = await asyncio.open_connection(settings.host, settings.port, limit=codec.MAX_LINE)
        try:
            await self._write(codec.encode("login", token=settings.token.get_secret_value()))
            orders, messages = [], self._messages(reader)
            async for message in messages:
                match message:
                    case codec.Denied():
                        raise LoginRefusedError(f"the venue refused the token: {message.reason}")
                    case codec.OrderUpdate():
                        orders.append(message)
                    case codec.Signal(type="ready"):
                        break
                if len(orders) > MAX_LISTED:
                    raise VenueError(f"the venue lists more than {MAX_LISTED} orders")
            yield orders, messages
        finally:
            # Not `close`, which would go on sending what is buffered after the orders were called unknown.
            self._writer.transport.abort()
            self._writer = None
            for ref in self._cancels:
                self._answer_cancel(ref, VenueError("the connection was lost"))

    async def _reconcile(self, updates: list[codec.OrderUpdate]) -> None:
        for update in updates:
            await self._report(update)
        listed = {update.ref for update in updates}
        for order in self.desk.live():
            if _ref(order) not in listed:
                # Absence is no refusal: the order may still be on its way through the old connection.
                self.desk.report(order, Report(state=OrderState.UNKNOWN, reason="the venue does not list it"))

    async def _handle(self, message: codec.Incoming) -> None:
        match message:
            case codec.Prices():
                await self.context.market.publish(normalize.quote(message))
            case codec.OrderUpdate():
                await self._report(message)
                if message.status != "live":
                    self._answer_cancel(message.ref, None)
            case codec.CancelRefused():
                self._answer_cancel(message.ref, RequestError(ErrorCode.VENUE_ERROR, message.reason))

    async def _report(self, update: codec.OrderUpdate) -> None:
        report = normalize.report(update)
        if order := await self.desk.find(update.ref, "ref"):
            self.desk.report(order, report)
        else:
            side = normalize.SIDES[update.side]
            self.desk.report_external(update.id, report, symbol=update.symbol, side=side, type=OrderType.LIMIT)

    def _answer_cancel(self, ref: str, failure: Exception | None) -> None:
        if (answer := self._cancels.get(ref)) and not answer.done():
            answer.set_result(failure)

    async def _messages(self, reader: asyncio.StreamReader) -> AsyncIterator[codec.Incoming]:
        """Never just ends: when the connection does, it raises VenueError."""
        while True:
            line = b""
            try:
                async with asyncio.timeout(self.settings.silence_timeout):
                    line = await reader.readuntil(b"\n")
                message = codec.decode(line)
            except TimeoutError:
                raise VenueError(f"the venue was silent for {self.settings.silence_timeout:g} s") from None
            except asyncio.IncompleteReadError:
                raise VenueError("the venue closed the connection") from None
            except (codec.ProtocolError, asyncio.LimitOverrunError) as error:
                # The line may have been a fill. Connecting again brings the whole list of orders.
                self.context.faults.report(f"unreadable message: {error}", line)
                raise VenueError("the venue sent an unreadable message") from None
            yield message

    async def _write(self, line: bytes) -> None:
        if self._writer is None or self._writer.is_closing():
            raise NotSentError(f"{self.context.source} is not connected to the venue")
        self._writer.write(line)
        await self._writer.drain()


def _ref(order: Order) -> str:
    """Our orders have it from `prepare`, and external ones from their first report."""
    assert order.refs
    return order.refs["ref"]
