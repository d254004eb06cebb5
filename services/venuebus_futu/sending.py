"""Sends orders, and instructions about them, within the rate limit."""

import asyncio
import contextlib
import logging
import time
from collections.abc import Awaitable, Callable
from dataclasses import replace

from venuebus.adapters import Allowance, Context, Desk, Evidence, Report, time_left
from venuebus.errors import NotSentError, RequestError, VenuebusError
from venuebus.models import AmendOrder, ErrorCode, Order, OrderState, PlaceOrder
from venuebus_futu import normalize, outgoing
from venuebus_futu.codec import Message, Protocol
from venuebus_futu.config import FutuSettings
from venuebus_futu.connection import Connection
from venuebus_futu.outgoing import Action, Params
from venuebus_futu.tracking import Tracker

log = logging.getLogger(__name__)

_MAX_ADMITTED = 1024
_PREPARE_SHARE = 0.5
"""Of an instruction's time, how much may pass before it is sent. Running out later makes the order `unknown`."""


class Sender:
    def __init__(
        self,
        context: Context,
        settings: FutuSettings,
        desk: Desk,
        tracker: Tracker,
        allowance: Allowance | None,
        link: Callable[[], Connection],
        answered: Callable[[Message], None],
        check_id: Callable[[Order], None],
        cancel_again: Callable[[Order], Awaitable[object]],
    ) -> None:
        self._context = context
        self._settings = settings
        self._desk = desk
        self._tracker = tracker
        self._allowance = allowance
        self._link = link
        self._answered = answered
        self._check_id = check_id
        self._cancel_again = cancel_again
        self._admitted: dict[str, Params] = {}
        """The terms of the orders that are being journalled, and of some that were refused after all."""
        self._standing: set[str] = set()
        """Orders to cancel as soon as they have an OrderID."""

    def admit(self, request: PlaceOrder) -> None:
        if len(self._admitted) >= _MAX_ADMITTED:
            self._admitted.clear()
        self._admitted[request.client_order_id] = outgoing.place(request, self._settings)
        if self._allowance:
            self._desk.promises.make(request.client_order_id, self._require_room)

    def place(self, request: PlaceOrder, order: Order) -> None:
        self._desk.promises.kept(request.client_order_id)
        link, now = self._link(), time.monotonic()
        self._require_room()

        def replied(reply: Message) -> None:
            self._tracker.placed(order, now, reply)
            self._answered(reply)

        params = self._admitted.pop(request.client_order_id, None) or outgoing.place(request, self._settings)
        link.send(Protocol.PLACE, params, replied)
        self._tracker.identities.sent(order, now)
        self._tracker.health.sent(order.client_order_id)
        self._count()

    async def end(self, order: Order, action: Action) -> None:
        """Cancel or delete. The reply does not say what traded first, so the ending comes from a push or the list."""
        try:
            await self._instruct(order, Protocol.SET_STATUS, outgoing.set_status(action, self._settings), action)
        except NotSentError:
            raise
        except RequestError as refusal:
            self._tracker.refused(order, refusal)
            if not refusal.retryable:
                # The usual cause is that the order has just ended, and the news of it is close behind.
                await self._desk.wait_for(order, lambda now: not now.state.live, min(1, self._patience() / 2))
            raise
        await self._desk.wait_for(order, lambda now: not now.state.live)

    async def switch(self, order: Order, action: Action) -> None:
        """Disable or enable."""
        state = OrderState.SUSPENDED if action is Action.DISABLE else OrderState.OPEN
        params = outgoing.set_status(action, self._settings)
        await self._instruct(order, Protocol.SET_STATUS, params, action, Report(state=state))

    async def amend(self, order: Order, request: AmendOrder) -> None:
        price = order.price if request.price is None else request.price
        quantity = order.quantity if request.quantity is None else request.quantity
        params = outgoing.change(price, quantity, self._settings)
        await self._instruct(order, Protocol.CHANGE, params, None, Report(price=price, quantity=quantity))

    async def _instruct(
        self, order: Order, protocol: Protocol, params: Params, action: Action | None, effect: Report | None = None
    ) -> None:
        adds_risk, was_live = action in (None, Action.ENABLE), order.state.live
        until = time.monotonic() + self._patience()
        unnamed = not order.venue_order_id and not self._address(order, action) and self._may_be_named(order)
        if action is Action.CANCEL and unnamed and order.client_order_id not in self._standing:
            self._standing.add(order.client_order_id)
            self._desk.start_task(self._cancel_once_named(order))
        order = await self._desk.wait_for(
            order, lambda now: bool(self._address(now, action)) or not self._may_be_named(now), self._patience()
        )
        if not adds_risk and self._address(order, action):
            await self._await_room(until)
        order = self._desk.get(order.client_order_id) or order
        # A cancel is asked for an order that has ended only when the ending is in doubt.
        if not order.state.live and (was_live or action is not Action.CANCEL):
            raise NotSentError(f"the order is {order.state} already", ErrorCode.CONFLICT)
        if (address := self._address(order, action)) is None:
            raise self._unaddressed(order, action)
        self._check_id(order)
        self._tracker.check_id(order, adds_risk=adds_risk)
        if adds_risk:
            self._desk.require_open()
            self._require_room(self._desk.promises.standing())
        await self._exchange(order, protocol, params | address, effect)

    async def _exchange(self, order: Order, protocol: Protocol, params: Params, effect: Report | None) -> None:
        asked, awaited = self._desk.now(), True

        def replied(reply: Message) -> None:
            with contextlib.suppress(VenuebusError):
                normalize.check_result(reply)
                # What a late reply says may have been undone since, and pushes or the list say it better.
                if effect and awaited and not self._would_end(order, effect):
                    self._desk.report(order, replace(effect, evidence=Evidence.REPLY, as_of=asked))
            self._answered(reply)

        link = self._link()
        self._context.lease.require()
        self._count()
        try:
            reply = await link.ask(protocol, params, replied)
        finally:
            awaited = False
        try:
            normalize.check_result(reply)
        except RequestError as refusal:
            refusal.retryable = refusal.retryable or normalize.cannot_trade(reply)
            raise

    def _would_end(self, order: Order, effect: Report) -> bool:
        filled = (self._desk.get(order.client_order_id) or order).filled_quantity
        return effect.quantity is not None and effect.quantity <= (filled or 0)

    def _patience(self) -> float:
        return min(self._settings.order_timeout, time_left()) * _PREPARE_SHARE

    def _may_be_named(self, order: Order) -> bool:
        return order.state.live and self._tracker.identities.may_be_named(order)

    def _address(self, order: Order, action: Action | None) -> Params | None:
        modern = self._settings.modern
        if (order_id := order.venue_order_id) and order_id.isascii() and order_id.isdigit():
            return {"OrderID": order_id, "LocalID": 0} if modern else {"OrderID": order_id}
        if modern and action is Action.CANCEL and (local_id := self._tracker.identities.local_id(order)):
            return {"OrderID": 0, "LocalID": local_id}
        return None

    def _unaddressed(self, order: Order, action: Action | None) -> NotSentError:
        if order.venue_order_id or not self._may_be_named(order):
            message = "Futu never named this order: find it in the desktop app, and give its OrderID to order.resolve"
            return NotSentError(message, ErrorCode.CONFLICT)
        if action is not Action.CANCEL:
            return NotSentError("Futu has not given the order's OrderID yet", ErrorCode.TIMEOUT)
        return NotSentError("Futu has not given the order's OrderID; the cancel goes when it does", ErrorCode.TIMEOUT)

    async def _cancel_once_named(self, order: Order) -> None:
        order = await self._desk.wait_for(order, lambda now: bool(now.venue_order_id) or not now.state.live)
        try:
            while order.state.live:
                try:
                    await self._cancel_again(order)
                    return
                except RequestError as error:
                    if not error.retryable:
                        raise
                order = await self._desk.wait_for(order, lambda now: not now.state.live, 1)
        except VenuebusError as error:
            log.warning("the cancel of %s, which waited for its OrderID, failed: %s", order.client_order_id, error)
        finally:
            self._standing.discard(order.client_order_id)

    def _require_room(self, ahead: int = 0) -> None:
        if self._allowance and (wait := self._allowance.order_wait(time.monotonic(), ahead)):
            raise self._settings.rate_limit.refusal(wait)

    async def _await_room(self, until: float) -> None:
        while self._allowance and (wait := self._allowance.cancel_wait(now := time.monotonic())):
            if now + wait > until:
                raise self._settings.rate_limit.refusal(wait)
            await asyncio.sleep(wait)

    def _count(self) -> None:
        if self._allowance:
            self._allowance.instructed(time.monotonic())
