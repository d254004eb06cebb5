"""Cancels and moves orders: sends the commands, and weighs the replies against the order log."""

import asyncio
import time
from collections import Counter
from collections.abc import Callable, Mapping
from decimal import Decimal
from typing import Any

from venuebus.adapters import Desk, Report, external_id, first_of, time_left
from venuebus.errors import NotSentError, RequestError, VenueError
from venuebus.models import AmendOrder, CancelAll, ErrorCode, Order, OrderState
from venuebus_cgate.commands import Answer, Reply, accepted
from venuebus_cgate.config import CgateSettings
from venuebus_cgate.gateway import Fields, Gateway
from venuebus_cgate.normalize import requests, tags
from venuebus_cgate.normalize.reference import Index
from venuebus_cgate.normalize.tags import EXT_ID, GAVE_UP, THEIR_EXT_ID
from venuebus_cgate.reconciler import Reconciler

NOT_FOUND = ("14", "50")
KEEP_AMOUNT, SET_AMOUNT_LESS_TRADED = 0, 3
BOTH_SIDES, EVERY_KIND = 3, 7
LOG_SECONDS = 1.0
"""How long an instruction that came too late waits for the log to say what became of the order."""
ROW_SECONDS = 0.2
"""How long a cancel that was acknowledged waits for its row, before the reply is taken at its word."""


class Trader:
    def __init__(self, settings: CgateSettings, desk: Desk, index: Index, gateway: Gateway, logs: Reconciler) -> None:
        self._settings = settings
        self._desk = desk
        self._index = index
        self._gateway = gateway
        self._logs = logs
        self._under_way: Counter[str] = Counter()
        """By order: the moves and cancels that the library has not finished with."""
        self._moved: dict[str, tuple[int, int]] = {}
        """By order: the old and the new leg of a move that a reply has told of, and the log not yet."""

    async def cancel(self, order: Order) -> None:
        await self._gateway.turn(cancel=True)
        was_live, order = order.state.live, self._now(order)
        if was_live and not order.state.live:
            return
        if not (leg := self._leg(order)):
            await self._cancel_by_ext_id(order)
            return
        name, fields = self._command("DelOrder", order)
        try:
            reply = await self._instruct(name, {**fields, "order_id": leg}, order, _is_over if was_live else _never)
        except RequestError as refusal:
            now = await self._after_refusal(order, refusal)
            if now.state.live and self._leg(now) != leg:
                await self.cancel(now)
            elif now.state.live or not was_live:
                self._doubt_if_missing(now, refusal)
                raise
            return
        await self._cancelled(order, leg, reply.get("amount") if reply else None)

    async def amend(self, order: Order, request: AmendOrder) -> None:
        if tags.is_spread(order):
            raise NotSentError("the exchange cannot move a spread; cancel it and place another", ErrorCode.UNSUPPORTED)
        if tags.is_iceberg(order) and request.quantity not in (None, order.quantity):
            raise NotSentError("quantity: only the price of an iceberg can be changed", ErrorCode.UNSUPPORTED)
        if self._gateway.pacer:
            await self._gateway.turn(cancel=False)
            self._desk.require_open()
            order = self._now(order)
        price = order.price if request.price is None else request.price
        if not (leg := tags.leg_number(order)) or price is None:
            raise NotSentError("the exchange's id or price of this order is not known", ErrorCode.CONFLICT)
        name, fields = self._command("MoveOrder", order)
        terms: dict[str, int | str] = {"order_id": leg, "price": requests.price_text(price)}
        terms["ext_id"] = int(tags.ref(order, EXT_ID) or tags.ref(order, THEIR_EXT_ID) or 0)
        if name == "MoveOrder":
            total = requests.contracts(request.quantity or order.quantity or Decimal(0))
            terms = {f"{field}1": value for field, value in terms.items()}
            # The exchange itself takes off what this leg has traded, so a fill that crosses the command counts.
            terms["regime"] = KEEP_AMOUNT if total == order.quantity else SET_AMOUNT_LESS_TRADED
            terms["amount1"] = total - tags.filled_before_leg(order)

        def moved(now: Order) -> bool:
            return not now.state.live or tags.leg_number(now) != leg

        try:
            await self._instruct(name, {**fields, **terms, **self._gateway.compliance}, order, moved)
        except RequestError as refusal:
            await self._after_refusal(order, refusal)
            raise
        # Only the log changes the leg, because only the log has the fills of the old one in their place.
        await self._desk.wait_for(order, moved)
        self._moved.pop(order.client_order_id, None)

    async def cancel_all(self, request: CancelAll) -> None:
        """Whether it reaches icebergs is not known, so the desk cancels those that are left with their own command."""
        matching = [
            order
            for order in self._desk.live()
            if order.venue_order_id and request.symbol in (None, order.symbol) and request.side in (None, order.side)
            if order.state is not OrderState.SUSPENDED and not tags.is_iceberg(order)
        ]
        if not matching:
            # The exchange fines a mass cancel that finds nothing.
            return
        await self._gateway.turn(cancel=True)
        side = requests.DIRECTIONS[request.side] if request.side else BOTH_SIDES
        if await self._delete(side, self._instrument(matching[-1]) if request.symbol else 0, 0):
            deadline = time.monotonic() + min(LOG_SECONDS, time_left() / 4)
            for order in matching:
                await self._desk.wait_for(order, _is_over, max(0, deadline - time.monotonic()))

    async def _cancelled(self, order: Order, leg: int, removed: int | None) -> None:
        """The reply will do while the log is slow, unless fills or a move must be published first."""
        desk, awaited, name = self._desk, self._logs.awaited, order.client_order_id
        order = await desk.wait_for(order, _is_cancelled, ROW_SECONDS if self._logs.ready else 0)
        rest = None if order.quantity is None else order.quantity - (order.filled_quantity or 0)
        if removed is None or removed != rest or leg != tags.leg_number(order) or _is_cancelled(order):
            await desk.wait_for(order, _is_over)
            return
        if order.state is not OrderState.SUSPENDED:
            await awaited.expect_cancel(name, in_log=tags.ref(order, tags.NOT_IN_LOG) is None)
        desk.report(order, Report(state=OrderState.CANCELLED, filled_quantity=order.filled_quantity or Decimal(0)))

    async def _cancel_by_ext_id(self, order: Order) -> None:
        if not (ext_id := int(tags.ref(order, EXT_ID) or 0)):
            raise NotSentError("the exchange's id of this order is not known", ErrorCode.CONFLICT)
        if not await self._delete(BOTH_SIDES, 0, ext_id):
            message = "the exchange has no working order with its ext_id; if it stays unknown, use order.resolve"
            raise RequestError(ErrorCode.VENUE_ERROR, message)
        await self._desk.wait_for(order, _is_over)

    async def _delete(self, side: int, isin_id: int, ext_id: int) -> int:
        # An empty code, or %%%, would reach every client of the firm. The account's pattern allows neither.
        owner = self._gateway.owner
        fields = {"broker_code": owner["broker_code"], "code": owner["client_code"], "buy_sell": side}
        fields |= {"isin_id": isin_id, "ext_id": ext_id, "instrument_mask": EVERY_KIND}
        return int(accepted(await self._ask("DelUserOrders", fields)).get("num_orders") or 0)

    async def _after_refusal(self, order: Order, refusal: RequestError) -> Order:
        if refusal.venue_code not in NOT_FOUND:
            return self._now(order)
        wait = min(LOG_SECONDS, time_left() / 2, self._settings.order_timeout / 4)
        leg = order.venue_order_id
        return await self._desk.wait_for(order, lambda now: not now.state.live or now.venue_order_id != leg, wait)

    def _doubt_if_missing(self, order: Order, refusal: RequestError) -> None:
        """So that an order which the exchange does not have can at least be resolved."""
        session = self._index.session
        if refusal.venue_code in NOT_FOUND and order.state.live and (session is None or session.takes_orders):
            reason = "the exchange did not find it to cancel, and its order log has not said why"
            self._desk.report(order, Report(state=OrderState.UNKNOWN, reason=reason))

    def _ask(self, name: str, fields: Fields, about: Order | None = None) -> asyncio.Future[Answer]:
        waiter: asyncio.Future[Answer] = asyncio.get_running_loop().create_future()

        def answered(answer: Answer) -> None:
            if not waiter.done():
                waiter.set_result(answer)
            if about:
                self._instructed(about, answer)

        self._gateway.send(self._gateway.encode(name, fields), answered)
        if about:
            self._under_way[about.client_order_id] += 1
            self._desk.report(about, Report(refs={GAVE_UP: None}))
        return waiter

    def _instructed(self, order: Order, answer: Answer) -> None:
        """Note the moment from which the log's silence about a move or cancel begins to count."""
        name, now = order.client_order_id, self._now(order)
        fields = answer.fields if isinstance(answer, Reply) else {}
        new_leg = int(fields.get("order_id1") or fields.get("order_id") or 0)
        if new_leg and not fields.get("code") and now.venue_order_id == order.venue_order_id:
            self._moved[name] = tags.leg_number(order), new_leg
        self._under_way[name] -= 1
        if self._under_way[name]:
            return
        del self._under_way[name]
        try:
            accepted(answer)
        except (RequestError, VenueError) as error:
            refused = isinstance(error, RequestError)
            missing = isinstance(error, RequestError) and error.venue_code in NOT_FOUND
            if now.state.live and not missing and (now.state is OrderState.UNKNOWN or not refused):
                self._desk.report(now, Report(refs={GAVE_UP: str(time.time_ns())}))

    async def _instruct(
        self, name: str, fields: Fields, order: Order, done: Callable[[Order], bool]
    ) -> Mapping[str, Any] | None:
        """The reply's fields, or None if the log has shown the outcome and no reply has said more."""
        answer = self._ask(name, fields, order)
        await first_of(asyncio.wait([answer]), self._desk.wait_for(order, done))
        try:
            return accepted(answer.result()) if answer.done() else None
        except VenueError:
            if done(self._now(order)):
                return None
            raise

    def _command(self, name: str, order: Order) -> tuple[str, Fields]:
        """An iceberg has commands of its own, which take no client code."""
        owner, instrument = self._gateway.owner, {"isin_id": self._instrument(order)}
        if tags.is_iceberg(order):
            return f"Iceberg{name}", {"broker_code": owner["broker_code"], **instrument}
        return name, {**owner, **instrument}

    def _leg(self, order: Order) -> int:
        """The id by which to cancel it."""
        leg, known = tags.leg_number(order), order.venue_order_id or "0"
        for holder in (self._desk.match(known), self._desk.get(external_id(known))):
            newer = holder and holder.venue_order_id == known and holder.ts_created > order.ts_created
            if holder and newer and holder.state.live and tags.isin_id(holder) == tags.isin_id(order):
                raise NotSentError(f"its id now belongs to {holder.client_order_id}", ErrorCode.CONFLICT)
        old, new = self._moved.get(order.client_order_id, (0, 0))
        if old != leg:
            self._moved.pop(order.client_order_id, None)
        return new if old == leg else leg

    def _instrument(self, order: Order) -> int:
        return tags.isin_id(order) or requests.isin_id(self._index.ids, order.symbol)

    def _now(self, order: Order) -> Order:
        return self._desk.get(order.client_order_id) or order


def _is_over(order: Order) -> bool:
    return not order.state.live


def _is_cancelled(order: Order) -> bool:
    """By the exchange's word."""
    return not (order.state.live or order.resolved)


def _never(_: Order) -> bool:
    return False
