"""Futu on the bus: connect, unlock and reconcile where the dialect can, then trade and poll."""

import asyncio
import contextlib
import secrets
import time
from functools import partial

from venuebus import operations
from venuebus.adapters import Allowance, Context, TradingAdapter, first_of
from venuebus.errors import NotSentError, RequestError, VenueError, describe
from venuebus.models import AmendOrder, Order, OrderRef, PlaceOrder
from venuebus_futu import outgoing
from venuebus_futu.account import Account
from venuebus_futu.codec import MalformedError, Message, Protocol
from venuebus_futu.config import FutuSettings
from venuebus_futu.connection import OPEND_HINT, Connection, connect
from venuebus_futu.market import MarketFeed
from venuebus_futu.outgoing import Action
from venuebus_futu.polling import OrderPoller
from venuebus_futu.sending import Sender
from venuebus_futu.session import MAX_COOKIE, Cookies
from venuebus_futu.tracking import Tracker

_NO_PUSHES = 'the plugin is of 2016 or later, and would send no news of orders: set dialect = "2016"'


class FutuAdapter(TradingAdapter[FutuSettings]):
    settings_model = FutuSettings
    reuses_ids = True

    def __init__(self, settings: FutuSettings, context: Context) -> None:
        super().__init__(settings, context)
        limit = settings.rate_limit
        self._cookies = Cookies(secrets.randbelow(MAX_COOKIE))
        self._allowance = Allowance(limit.requests, limit.seconds, limit.polls) if settings.modern else None
        self._tracker = Tracker(context, settings, self.desk)
        self._market = MarketFeed(context, settings, self.desk, self._connection)
        self._sender = Sender(
            context,
            settings,
            self.desk,
            self._tracker,
            self._allowance,
            link=self._connection,
            answered=lambda reply: self._poller.answered(reply) if self._poller else None,
            check_id=lambda order: self._poller.check_id(order) if self._poller else None,
            cancel_again=self._cancel,
        )
        self._link: Connection | None = None
        self._poller: OrderPoller | None = None
        if self._allowance:
            Account(context, settings, self._allowance, self._listing_connection)
            self.positions_interval = max(1, 2 * limit.poll_gap)
        else:
            context.requests.unsupported(operations.BALANCES, "the Futu plugin of 2015 has no account query")
        context.requests.serve(operations.ORDER_SUSPEND, self._suspend)
        context.requests.serve(operations.ORDER_RESUME, self._resume)
        context.requests.serve(operations.ORDER_DELETE, self._delete)

    async def run(self) -> None:
        kind = "paper" if self.settings.paper else "real"
        await self.desk.bind_account(kind, f"the {kind} account")
        async with connect(self.settings) as stream:
            self._tracker.out_of_touch()
            link = self._link = Connection(
                stream, self._cookies, self.context.faults, self._tracker.pushed, self.settings
            )
            try:
                await first_of(link.listen(self._tracker.receipts.release), self._work(link))
            finally:
                self._link = self._poller = None
                link.close()

    async def check_login(self) -> str:
        async with connect(self.settings) as stream:
            # The app keeps no push for later, so the next leader doubts its live orders with or without this visit.
            link = Connection(stream, self._cookies, self.context.faults, lambda _: None, self.settings)
            await first_of(link.listen(lambda: None), self._try_out(link))
        if not self.settings.modern:
            return "the plugin answers; dialect 2015 has no login, so whether trading is unlocked is not known"
        if self.settings.password is None:
            return "the plugin lists orders; with no password, whether trading is unlocked is not known"
        return "the plugin accepted the password and lists orders"

    async def _try_out(self, link: Connection) -> None:
        quote = await self._greet(link)
        if self._allowance is None:
            if (await self._ask_for_list(link, quote)).is_set():
                raise VenueError(_NO_PUSHES)
            return
        poller = OrderPoller(self.context, self.settings, self.desk, self._tracker, self._allowance, link)
        await poller.unlock()
        try:
            await poller.order_list()
        except (MalformedError, RequestError) as error:
            raise VenueError(f"cannot read the order list: {describe(error)}") from None

    async def _greet(self, link: Connection) -> Message:
        try:
            return await link.probe()
        except RequestError as error:
            where = f"{self.settings.host}:{self.settings.port}"
            raise VenueError(f"no Futu plugin answers at {where}; {OPEND_HINT}") from error

    async def _work(self, link: Connection) -> None:
        quote, watch = await self._greet(link), self._market.watch
        watch.note(link.probe_symbol, Protocol.QUOTE, quote)
        await watch.check(link)
        trade = self._follow_list(link, self._allowance) if self._allowance else self._follow_pushes(link, quote)
        await first_of(link.watch(), self._market.poll(), watch.run(link), trade)

    async def _follow_pushes(self, link: Connection, quote: Message) -> None:
        lists_orders = await self._ask_for_list(link, quote)
        self.context.status.up()
        if not lists_orders.is_set():
            self.desk.open()
            await lists_orders.wait()
        self.desk.hinder("wrong_dialect", _NO_PUSHES)
        await asyncio.Event().wait()

    async def _ask_for_list(self, link: Connection, quote: Message) -> asyncio.Event:
        """The event is set if the plugin knows the list. One of 2015 never answers, so we wait only on a hint."""
        knows, hinted = asyncio.Event(), "Time" in quote.data

        def replied(reply: Message) -> None:
            if hinted or "HKOrderArr" in reply.data:
                knows.set()

        link.send(Protocol.ORDER_LIST, outgoing.account(self.settings), replied)
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(self.settings.query_timeout if hinted else 0):
                await knows.wait()
        return knows

    async def _follow_list(self, link: Connection, allowance: Allowance) -> None:
        poller = self._poller = OrderPoller(self.context, self.settings, self.desk, self._tracker, allowance, link)
        await poller.unlock()
        # A 2015 server never gives the list. So it never gets a paper order, which it would take for a real one.
        await poller.poll(history=False)
        self.desk.open()
        self.context.status.up()
        while True:
            await poller.pause()
            await poller.renew_unlock()
            await poller.poll()

    async def start(self) -> None:
        await super().start()
        if self._allowance:
            await self._allowance.load(self.context.state)

    async def maintain(self) -> None:
        counting = [self._allowance.keep(self.context.state)] if self._allowance else []
        await first_of(super().maintain(), self._tracker.maintain(), *counting)

    def disconnected(self) -> None:
        super().disconnected()
        self._tracker.out_of_touch()

    async def finish(self) -> None:
        await self._tracker.release()
        await super().finish()

    def prepare(self, request: PlaceOrder) -> None:
        self._sender.admit(request)

    async def send_order(self, request: PlaceOrder, order: Order) -> None:
        self._sender.place(request, order)

    async def send_cancel(self, order: Order) -> None:
        await self._sender.end(order, Action.CANCEL)

    async def send_amend(self, order: Order, request: AmendOrder) -> None:
        await self._sender.amend(order, request)

    def cancel_wait(self) -> float:
        return self._allowance.cancel_wait(time.monotonic()) if self._allowance else 0

    async def look_again(self) -> None:
        if poller := self._poller:
            await poller.look_again()

    async def _suspend(self, request: OrderRef) -> Order:
        send = partial(self._sender.switch, action=Action.DISABLE)
        return await self.instructions.instruct(request.client_order_id, "order.suspend", send, gated=False)

    async def _resume(self, request: OrderRef) -> Order:
        send = partial(self._sender.switch, action=Action.ENABLE)
        return await self.instructions.instruct(request.client_order_id, "order.resume", send, gated=True)

    async def _delete(self, request: OrderRef) -> Order:
        send = partial(self._sender.end, action=Action.DELETE)
        return await self.instructions.instruct(request.client_order_id, "order.delete", send, gated=False)

    async def _cancel(self, order: Order) -> Order:
        return await self.instructions.cancel(OrderRef(client_order_id=order.client_order_id))

    def _listing_connection(self) -> Connection:
        if self._poller and self._poller.trouble:
            raise NotSentError(self._poller.trouble)
        return self._connection()

    def _connection(self) -> Connection:
        if self._link is None:
            raise NotSentError(f"{self.context.source} is not connected to the desktop app")
        return self._link
