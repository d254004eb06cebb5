"""OpenD on the bus: connect, and then trade and publish for as long as each of its links to Futu is up."""

import asyncio
import contextlib
from collections.abc import Awaitable, Callable
from functools import partial

from venuebus import operations
from venuebus.adapters import Context, OrderTerm, TradingAdapter, first_of
from venuebus.errors import RequestError, VenueError
from venuebus.models import AmendOrder, CancelAll, Order, OrderRef, PlaceOrder
from venuebus_opend import markets
from venuebus_opend.config import OpendSettings
from venuebus_opend.connection import connect
from venuebus_opend.feed import Feed
from venuebus_opend.gateway import Gateway
from venuebus_opend.markets import Market
from venuebus_opend.messages import Fields, Protocol
from venuebus_opend.normalize import account
from venuebus_opend.outgoing import Change
from venuebus_opend.queries import Queries
from venuebus_opend.trading import Trading

_OF_THE_ACCOUNT = frozenset({Protocol.ORDER_PUSH, Protocol.FILL_PUSH})
_NOTICE = int(Protocol.NOTICE)


class OpendAdapter(TradingAdapter[OpendSettings]):
    settings_model = OpendSettings
    exclusive_login = False
    terms = frozenset({OrderTerm.STOP, OrderTerm.STOP_LIMIT, OrderTerm.GTD})
    day_orders = True
    reuses_ids = True

    def __init__(self, settings: OpendSettings, context: Context) -> None:
        super().__init__(settings, context)
        self._gateway = Gateway(context, settings, self.desk)
        self._trading = Trading(context, settings, self.desk, self._gateway)
        self._sender = sender = self._trading.sender
        self._feed = Feed(context, settings, self._gateway)
        Queries(context, self._gateway, self._feed, self._markets)
        for operation, send, change in (
            (operations.ORDER_SUSPEND, sender.switch, Change.SUSPEND),
            (operations.ORDER_RESUME, sender.switch, Change.RESUME),
            (operations.ORDER_DELETE, sender.end, Change.DELETE),
        ):
            if settings.paper:
                context.requests.unsupported(operation, "a paper account can only amend or cancel an order")
            else:
                context.requests.serve(operation, partial(self._instruct, operation.name, send, change))

    async def run(self) -> None:
        self.context.status.secret_unjudged = self._trading.account.can_unlock
        async with connect(self.settings, self.context.faults) as connection:
            self._gateway.attach(connection)
            try:
                listening = connection.listen(
                    self._pushed, self._trading.tracker.receipts.release, self._feed.publisher.flush
                )
                await first_of(listening, connection.keep_alive(), self._work())
            finally:
                self._gateway.attach(None)
                self._feed.subscriptions.disconnected()

    async def _work(self) -> None:
        gateway = self._gateway
        await gateway.look()
        # With the trading link up, the source stays down until its account is found and its password taken.
        await first_of(
            gateway.watch(),
            gateway.trading.whenever_up(partial(self._trading.run, gateway.show)),
            gateway.quotes.whenever_up(self._feed.run),
        )

    def _pushed(self, protocol: int, push: Fields) -> None:
        if protocol in _OF_THE_ACCOUNT:
            self._trading.pushed(protocol, push)
        elif protocol == _NOTICE:
            self._gateway.noticed(push)
        elif not self._gateway.quotes.trouble:
            self._feed.publisher.pushed(protocol, push)

    async def check_login(self) -> str:
        findings: list[str] = []

        async def try_out() -> None:
            gateway, access = self._gateway, self._trading.account
            await gateway.look()
            if gateway.trading.trouble:
                raise VenueError(gateway.trading.trouble)
            try:
                ours, accounts = await access.find()
                access.use(ours)
                await access.unlock()
                await access.ask(Protocol.ORDERS)
            except RequestError as error:
                raise VenueError(error.message) from None
            findings.extend((f"OpenD lists the orders of account {access.chosen}", account.listed(accounts)))
            if not self.settings.paper:
                findings.append("trading is unlocked" if access.can_unlock else "whether it is unlocked is not known")
            if gateway.quotes.trouble:
                findings.append(gateway.quotes.trouble)

        async with connect(self.settings, self.context.faults) as connection:
            self._gateway.attach(connection)
            await first_of(connection.listen(lambda *_: None, lambda: None, partial(asyncio.sleep, 0)), try_out())
        return "; ".join(findings)

    async def start(self) -> None:
        await super().start()
        for allowance in self._sender.allowances:
            await allowance.load(self.context.state)

    async def maintain(self) -> None:
        counting = (allowance.keep(self.context.state) for allowance in self._sender.allowances)
        await first_of(super().maintain(), self._trading.tracker.run(), *counting)

    def prepare(self, request: PlaceOrder) -> None:
        self._sender.admit(request)

    async def send_order(self, request: PlaceOrder, order: Order) -> None:
        await self._sender.place(request, order)

    async def send_cancel(self, order: Order) -> None:
        await self._sender.end(order, Change.CANCEL)

    async def send_amend(self, order: Order, request: AmendOrder) -> None:
        await self._sender.amend(order, request)

    async def send_cancel_all(self, request: CancelAll) -> None:
        await self._sender.cancel_all(request)

    def cancel_wait(self) -> float:
        return self._sender.cancel_wait()

    async def look_again(self) -> None:
        await self._trading.poller.look_again()

    async def _instruct(
        self, operation: str, send: Callable[[Order, Change], Awaitable[None]], change: Change, request: OrderRef
    ) -> Order:
        name, gated = request.client_order_id, change is Change.RESUME
        return await self.instructions.instruct(name, operation, lambda order: send(order, change), gated=gated)

    def _markets(self) -> list[Market]:
        """Those whose instruments are listed: the account's, and those of the configured symbols."""
        found = [markets.split(symbol)[0] for symbol in self.settings.symbols]
        with contextlib.suppress(RequestError):
            found += self._trading.account.chosen.markets
        return list(dict.fromkeys(found))
