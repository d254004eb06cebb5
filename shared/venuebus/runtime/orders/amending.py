"""Amends an order, at most once for each `amend_id`."""

import time
from collections.abc import Awaitable, Callable
from decimal import Decimal
from functools import partial

from venuebus.contract.errors import NotSentError, RequestError
from venuebus.contract.models import Amendment, AmendOrder, ErrorCode, Order, OrderState
from venuebus.contract.models.scalars import EXACT
from venuebus.runtime.adapter import Context
from venuebus.runtime.deadline import time_left
from venuebus.runtime.orders.blotter import Entry
from venuebus.runtime.orders.bookkeeper import Bookkeeper
from venuebus.runtime.orders.evidence import Report
from venuebus.runtime.orders.holdings import remainder
from venuebus.runtime.orders.instructions import Instructions
from venuebus.runtime.orders.memory import LONG_AGO

MAX_AMEND_IDS = 1000
"""An order remembers its latest amendments, up to this many."""


class Amender:
    def __init__(
        self,
        context: Context,
        books: Bookkeeper,
        instructions: Instructions,
        send: Callable[[Order, AmendOrder], Awaitable[None]],
    ) -> None:
        self._context = context
        self._books = books
        self._instructions = instructions
        self._send = send

    async def amend(self, request: AmendOrder) -> Order:
        name = request.client_order_id
        entry, risk = await self._books.require(name), self._books.risk
        if entry.order.symbol and risk.must_ask(*_asked_for(entry.order, request)):
            await risk.ask(*_asked_for(entry.order, request))
        if request.amend_id and await self._is_repeat(entry, request.amend_id, request):
            await entry.stored(time_left())
            return entry.order
        order = entry.order
        price = order.price if request.price is None else request.price
        quantity = order.quantity if request.quantity is None else request.quantity
        settled = order.state is not OrderState.UNKNOWN and name not in self._instructions.changing
        settled = settled and not (entry.memory.unanswered and order.state.live)
        if settled and (price, quantity) == (order.price, order.quantity):
            if order.state.live:
                self._record(entry, request, {})
            await entry.stored(time_left())
            return entry.order
        if order.symbol is None or quantity is None:
            raise RequestError(ErrorCode.CONFLICT, "the order has no known symbol or quantity to amend")
        if request.price is not None and order.price is None:
            raise RequestError(ErrorCode.INVALID_REQUEST, "price: the order has no price to amend")
        if quantity <= (order.filled_quantity or 0) and order.state.live:
            raise RequestError(ErrorCode.INVALID_REQUEST, "quantity: must be more than what has already traded")
        if order.state.live:
            self._books.gate.require_open()
            # Nothing waits between this and the record that makes the new quantity count.
            risk.check(*_asked_for(order, request))
        return await self._instructions.instruct(name, "order.amend", partial(self._once, entry, request), gated=True)

    async def _is_repeat(self, entry: Entry, amend_id: str, request: AmendOrder) -> bool:
        memory = entry.memory
        if memory.amendments is None:
            events = await self._books.events(entry) if entry.order.amendment else []
            if memory.amendments is None:
                memory.amendments = _standing(events)
        while amend_id in memory.amendments:
            earlier = memory.amendments[amend_id]
            if (earlier.price, earlier.quantity) != (request.price, request.quantity):
                raise RequestError(ErrorCode.CONFLICT, f"amend_id: {amend_id} already names a different amendment")
            turn = self._instructions.changing.get(request.client_order_id)
            if turn is None or earlier != entry.order.amendment:
                return True
            # The first try is still under way. If it is refused, this one takes its place.
            await turn.wait()
        return False

    async def _once(self, entry: Entry, request: AmendOrder, _: Order) -> None:
        memory, amendment, amended = entry.memory, entry.order.amendment, entry.memory.amended
        pending, unanswered = entry.order.pending_quantity, memory.unanswered
        raises = self._books.risk.limits_positions and _asked_for(entry.order, request)[1] > 0
        sets: dict[str, object] = {"pending_quantity": request.quantity} if raises else {}
        if pending and not raises and pending <= (entry.order.quantity or 0):
            # The venue's word on an earlier one came after its answer. Left there, it would outlast a reduction.
            sets["pending_quantity"] = None
        try:
            if self._record(entry, request, sets):
                # As with a new order: a successor must know of it before the venue does.
                if not await entry.stored(min(time_left(), self._books.order_timeout) / 2):
                    raise NotSentError(
                        f"{self._context.source} cannot write its journal, so it did not amend the order"
                    )
                await self._context.lease.confirm()
                self._books.gate.require_open()
            memory.amended, memory.lists_behind, memory.unanswered = time.monotonic(), LONG_AGO, True
            await self._send(entry.order, request)
            memory.unanswered = False
            if entry.order.pending_quantity and entry.order.quantity == request.quantity:
                self._books.report(entry.order, Report(sets={"pending_quantity": None}))
        except RequestError:
            memory.amended, memory.unanswered = amended, unanswered
            if raises:
                self._books.report(entry.order, Report(sets={"pending_quantity": pending}))
            if request.amend_id and memory.amendments:
                del memory.amendments[request.amend_id]
                self._books.report(entry.order, Report(sets={"amendment": amendment}))
            raise

    def _record(self, entry: Entry, request: AmendOrder, sets: dict[str, object]) -> bool:
        known = entry.memory.amendments
        if request.amend_id is not None and known is not None:
            amendment = Amendment(amend_id=request.amend_id, price=request.price, quantity=request.quantity)
            known[request.amend_id] = sets["amendment"] = amendment
            if len(known) > MAX_AMEND_IDS:
                del known[next(iter(known))]
        if sets:
            self._books.report(entry.order, Report(sets=sets))
        return bool(sets)


def _asked_for(order: Order, request: AmendOrder) -> tuple[Order, Decimal, bool]:
    """The order as it would be, how much more of it could trade, and whether its price is new."""
    price = order.price if request.price is None else request.price
    amended = order.replacing({"price": price, "quantity": request.quantity or order.quantity})
    return amended, EXACT.subtract(remainder(amended), remainder(order)), price != order.price


def _standing(events: list[Order]) -> dict[str, Amendment]:
    """The amendments that were sent. After one that was refused, the order names the one before it again."""
    known: dict[str, Amendment] = {}
    for event in events:
        latest = event.amendment
        if latest is None:
            known.clear()
        elif latest.amend_id not in known:
            known[latest.amend_id] = latest
        elif latest.amend_id != next(reversed(known)):
            known.popitem()
    return dict(list(known.items())[-MAX_AMEND_IDS:])
