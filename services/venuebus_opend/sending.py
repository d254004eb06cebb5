"""Sends orders, and changes to them, each within its own rate limit."""

import asyncio
import contextlib
import time
from collections.abc import Callable
from dataclasses import replace
from decimal import Decimal

from venuebus.adapters import Context, Desk, Receipts, Report, first_of, time_left
from venuebus.errors import NotSentError, RequestError, VenueError
from venuebus.models import AmendOrder, CancelAll, ErrorCode, Order, OrderState, PlaceOrder
from venuebus_opend import outgoing
from venuebus_opend.account import AccountAccess
from venuebus_opend.config import OpendSettings
from venuebus_opend.gateway import Gateway
from venuebus_opend.health import OrderHealth
from venuebus_opend.lane import Lane
from venuebus_opend.messages import Fields, MalformedError, Protocol
from venuebus_opend.normalize import orders
from venuebus_opend.normalize.replies import RefusalError
from venuebus_opend.outgoing import Change, Params
from venuebus_opend.polling import Poller

NEWS_SECONDS = 1.0
"""How long to wait for news that is probably close behind a reply."""
_MAX_ADMITTED = 1024
_PREPARE_SHARE = 0.5
"""Of an instruction's time, how much may pass before it is sent. Running out later makes the order `unknown`."""

Condition = Callable[[Order], bool]


class Sender:
    def __init__(
        self,
        context: Context,
        settings: OpendSettings,
        desk: Desk,
        gateway: Gateway,
        account: AccountAccess,
        poller: Poller,
        health: OrderHealth,
        receipts: Receipts,
    ) -> None:
        self._context = context
        self._settings = settings
        self._desk = desk
        self._gateway = gateway
        self._account = account
        self._poller = poller
        self._health = health
        self._receipts = receipts
        limit = settings.rate_limit
        self._places = Lane("orders", limit.places, limit.seconds, limit.spacing)
        self._changes = Lane("changes", limit.changes, limit.seconds, 2 * limit.spacing)
        self.allowances = self._places.allowance, self._changes.allowance
        self.cancel_wait = self._changes.wait
        self._has_mass_cancel = True
        self._admitted: dict[str, Params] = {}
        """The terms of the orders that are being journalled, and of some that were refused after all."""
        desk.when_unanswered.append(self._unanswered)

    def admit(self, request: PlaceOrder) -> None:
        if len(self._admitted) >= _MAX_ADMITTED:
            self._admitted.clear()
        self._admitted[request.client_order_id] = outgoing.place(request, self._account.chosen)
        self._desk.promises.make(request.client_order_id, self._places.require_room)

    async def place(self, request: PlaceOrder, order: Order) -> None:
        try:
            await self._places.turn(self._patience())
            self._places.require_room()
            self._require_open()
        finally:
            self._desk.promises.kept(request.client_order_id)
        if self._current(order).state is not OrderState.PENDING:
            raise NotSentError("the connection was lost before its turn came")
        params = self._admitted.pop(request.client_order_id, None) or outgoing.place(request, self._account.chosen)
        asked = self._desk.now()
        self._gateway.connection.send(Protocol.PLACE, params, lambda reply: self._placed(order, asked, reply))
        self._places.count()

    def _unanswered(self, _: Order) -> None:
        self._health.failed("no reply")
        self._poller.doubt()

    def _placed(self, order: Order, asked: float, reply: Fields) -> None:
        order, refusal = self._current(order), self._judge(reply, self._places)
        if refusal is None:
            self._taken_as(order, asked, reply.s2c)
        elif order.venue_order_id:
            # Its row has come already, and says more.
            self._poller.doubt()
        elif refusal.uncertain:
            self._health.failed(refusal.words)
            reason = f"OpenD does not know whether it was placed: {refusal.words}"
            self._desk.report(order, Report(state=OrderState.UNKNOWN, reason=reason, venue_code=refusal.venue_code))
        else:
            self._desk.start_task(self._reject(order, refusal))

    def _taken_as(self, order: Order, asked: float, named: Fields) -> None:
        try:
            ids = orders.order_ids(named)
        except MalformedError:
            ids = ()
        if not ids:
            self._poller.hurry()
            return
        # A row that came first may have given the other of its two ids.
        self._receipts.hold(order, asked, None if orders.has_id(order, ids) else ids[0], orders.numbered(named))

    async def _reject(self, order: Order, refusal: RefusalError) -> None:
        """A failure may hide a time-out, so look for the remark first. Later lists can still bring the order back."""
        trouble = None
        if refusal.code is ErrorCode.VENUE_ERROR:
            try:
                await self._poller.find(order.client_order_id)
                trouble = self._gateway.trading.trouble
            except RequestError as error:
                trouble = error.message
            self._poller.doubt()
        if (order := self._current(order)).venue_order_id:
            return
        report = Report(state=OrderState.REJECTED, reason=refusal.words, error_code=refusal.code)
        if trouble:
            report = Report(state=OrderState.UNKNOWN, reason=f"{refusal.message}; that cannot be checked: {trouble}")
        self._desk.report(order, replace(report, venue_code=refusal.venue_code))

    async def end(self, order: Order, change: Change) -> None:
        """Cancel or delete. The reply does not say what traded first, so the ending comes from a push or the list."""
        try:
            await self._change(order, change, {}, _has_ended if order.state.live else None)
        except RefusalError as refusal:
            if not refusal.retryable:
                # The usual cause is that the order has just ended.
                await self._desk.wait_for(order, _has_ended, min(NEWS_SECONDS, self._patience() / 2))
            raise

    async def switch(self, order: Order, change: Change) -> None:
        def done(now: Order) -> bool:
            return now.state is not OrderState.UNKNOWN and (now.state is OrderState.SUSPENDED) == off

        off = change is Change.SUSPEND
        await self._change(order, change, {}, done)

    async def amend(self, order: Order, request: AmendOrder) -> None:
        price: Decimal | None = order.price if request.price is None else request.price
        quantity = order.quantity if request.quantity is None else request.quantity
        terms = outgoing.amendment(order, price, quantity)
        await self._change(order, Change.AMEND, terms, lambda now: (now.price, now.quantity) == (price, quantity))

    async def cancel_all(self, request: CancelAll) -> None:
        """One request for the whole account. Paper and Stock Connect accounts refuse it."""
        few = len(self._desk.live()) < 2
        if request.symbol or request.side or few or not self._has_mass_cancel or self._gateway.trading.trouble:
            return
        # Whatever goes wrong, the orders are cancelled one by one afterwards.
        with contextlib.suppress(RequestError, TimeoutError):
            async with asyncio.timeout(2 * NEWS_SECONDS):
                await self._changes.turn(NEWS_SECONDS)
                self._changes.require_room()
                working = [order for order in self._desk.live() if order.venue_order_id]
                reply = await self._write(outgoing.cancel_all(self._account.chosen))
                if reply is not None and (refusal := self._judge(reply, self._changes)):
                    self._has_mass_cancel = refusal.retryable
                    return
                self._poller.hurry()
                for order in working:
                    await self._desk.wait_for(order, _has_ended)

    async def _change(self, order: Order, change: Change, terms: Params, done: Condition | None) -> None:
        """Returns once a row shows that it is `done`, since the reply says only that OpenD has passed it on."""
        outgoing.check_change(order, change, paper=self._settings.paper)
        was_live, until = order.state.live, time.monotonic() + self._patience()
        if not order.venue_order_id:
            self._poller.doubt()
            await self._desk.wait_for(order, lambda now: bool(now.venue_order_id) or _has_ended(now), self._patience())
        adds_risk = change in (Change.AMEND, Change.RESUME)
        while True:
            await self._changes.turn(until - time.monotonic())
            wait = self._changes.wait()
            if adds_risk or wait <= 0 or time.monotonic() + wait > until:
                break
            await asyncio.sleep(wait)
        self._changes.require_room(spare=adds_risk)
        order = self._current(order)
        if was_live and not order.state.live:
            raise NotSentError(f"the order is {order.state} already", ErrorCode.CONFLICT)
        if not order.venue_order_id:
            raise NotSentError("OpenD has not listed the order yet, so it has no id to go by", ErrorCode.TIMEOUT)
        if adds_risk:
            self._require_open()
        answer = self._write(outgoing.change(order, change, self._account.chosen) | terms)
        if done is None:
            return await self._taken(answer)
        try:
            await first_of(self._follow(answer), self._outcome(order, done))
        finally:
            answer.cancel()

    async def _taken(self, answer: asyncio.Future[Fields | None]) -> None:
        if (reply := await answer) is None:
            raise VenueError("the connection was lost before OpenD answered")
        self._poller.hurry()
        if refusal := self._judge(reply, self._changes):
            raise VenueError(refusal.message) if refusal.uncertain else refusal

    async def _follow(self, answer: asyncio.Future[Fields | None]) -> None:
        """Ends only by failing."""
        await self._taken(answer)
        while True:
            await asyncio.sleep(NEWS_SECONDS)
            if trouble := self._gateway.trading.trouble:
                raise VenueError(trouble)
            self._poller.doubt()

    async def _outcome(self, order: Order, done: Condition) -> None:
        def refused(now: Order) -> bool:
            return now.state is order.state and now.reason not in (None, order.reason)

        now = await self._desk.wait_for(order, lambda now: done(now) or _has_ended(now) or refused(now))
        if now.state.live and not done(now):
            raise RequestError(ErrorCode.VENUE_ERROR, f"Futu says: {now.reason}")

    def _write(self, params: Params) -> asyncio.Future[Fields | None]:
        self._context.lease.require()
        answer = self._gateway.connection.begin(Protocol.MODIFY, params)
        self._changes.count()
        return answer

    def _judge(self, reply: Fields, lane: Lane) -> RefusalError | None:
        """The refusal if it is one, after learning from it."""
        if not reply.retType:
            if lane is self._places or self._health.locked:
                self._health.worked()
            return None
        refusal = RefusalError(reply)
        if refusal.code is ErrorCode.RATE_LIMITED:
            lane.allowance.refused(time.monotonic())
        elif refusal.locked:
            self._health.found_locked()
        if refusal.uncertain or refusal.locked or lane is self._changes:
            self._poller.doubt()
        return refusal

    def _require_open(self) -> None:
        try:
            self._desk.require_open()
            self._context.lease.require()
        except RequestError as refusal:
            raise NotSentError(refusal.message, refusal.code) from None

    def _current(self, order: Order) -> Order:
        return self._desk.get(order.client_order_id) or order

    def _patience(self) -> float:
        return min(self._settings.order_timeout, time_left()) * _PREPARE_SHARE


def _has_ended(order: Order) -> bool:
    return not order.state.live
