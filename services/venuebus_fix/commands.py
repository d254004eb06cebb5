"""Sends orders, cancels and replacements, and waits for the answers to the last two."""

import asyncio
import contextlib
import math
from collections.abc import Callable
from dataclasses import dataclass, field

from venuebus.adapters import Context, Desk, Evidence, Report
from venuebus.adapters.fix import Connection, Message, MsgType
from venuebus.errors import NotSentError, RequestError, VenueError
from venuebus.models import AmendOrder, ErrorCode, Order, OrderState, PlaceOrder
from venuebus_fix import chain
from venuebus_fix.config import FixSettings
from venuebus_fix.health import Health
from venuebus_fix.normalize import orders as normalize
from venuebus_fix.outgoing import Body, Outgoing
from venuebus_fix.owners import Owners
from venuebus_fix.pacing import Pacer
from venuebus_fix.statuses import Statuses

CANCEL, REPLACE = MsgType.ORDER_CANCEL_REQUEST, MsgType.ORDER_REPLACE_REQUEST
REPLACE_SECONDS = 1.0
"""How long a cancel waits for a replacement's answer, which decides the id that it must name."""


@dataclass(slots=True, eq=False)
class Instruction:
    kind: str
    request_id: str
    as_of: float
    asked: AmendOrder | None
    refusal: Message | None = None
    lost: bool = False
    over: asyncio.Event = field(default_factory=asyncio.Event)

    def end(self, refusal: Message | None = None) -> None:
        if not self.over.is_set():
            self.refusal = refusal
            self.over.set()


@dataclass(slots=True, kw_only=True)
class Commands:
    context: Context
    settings: FixSettings
    desk: Desk
    link: Callable[[], Connection]
    outgoing: Outgoing
    owners: Owners
    statuses: Statuses
    pacer: Pacer
    health: Health
    ids: chain.Ids
    quirks: normalize.Quirks
    _open: dict[tuple[str, str], Instruction] = field(default_factory=dict)

    def awaited(self, order: Order, kind: str) -> Instruction | None:
        return self._open.get((order.client_order_id, kind))

    def disconnected(self) -> None:
        for instruction in self._open.values():
            instruction.lost = not instruction.over.is_set()
            instruction.end()

    def prepare(self, request: PlaceOrder) -> dict[str, str] | None:
        self.outgoing.check(request)
        self.desk.promises.make(request.client_order_id, lambda ahead: self._require_room(self.pacer.order_wait(ahead)))
        return None if self.settings.cl_ord_id == "own" else {chain.CURRENT: self.ids.new()}

    def place(self, request: PlaceOrder, order: Order) -> None:
        self.desk.promises.kept(order.client_order_id)
        request_id = chain.current(order) or order.client_order_id
        self._send(self.outgoing.new_order(request, request_id), request_id)
        self.health.sent()

    async def cancel(self, order: Order) -> None:
        if replacing := self.awaited(order, REPLACE):
            await _within(min(REPLACE_SECONDS, self.settings.order_timeout / 4), replacing.over)
        latest = self.desk.get(order.client_order_id) or order
        refusals = []
        # If a replacement was never answered, the broker holds the order under another id.
        for old in (chain.current(latest) or "NONE", *chain.maybe_current(latest)):
            await self._cancel_turn()
            new = self.ids.new()
            named = latest.replacing({"symbol": order.symbol, "side": order.side})
            answer = await self._instruct(latest, CANCEL, new, self.outgoing.cancel(named, new, old))
            if answer.refusal is None:
                return
            refusals.append(answer.refusal)
        telling = [refusal for refusal in refusals if not normalize.denies_the_order(refusal)]
        if not (telling or self._will_be_asked_about(latest)):
            reason = "the broker no longer has the order, and has not said how it ended"
            gone = Report(evidence=Evidence.RECEIPT, as_of=answer.as_of, state=OrderState.CLOSED, reason=reason)
            self.desk.report(latest, gone)
        raise self._error((telling or refusals)[0])

    async def amend(self, order: Order, request: AmendOrder) -> None:
        old, new = chain.current(order) or "NONE", self.ids.new()
        price = order.price if request.price is None else request.price
        self.outgoing.replace(order, new, old, price, request.quantity or order.quantity)
        self._require_room(self.pacer.order_wait(self.desk.promises.standing()))
        # A successor must know the new id before the broker does.
        self.desk.report(order, Report(refs=chain.replacing(order, new)))
        try:
            try:
                async with asyncio.timeout(self.settings.order_timeout / 4):
                    await self.desk.stored()
            except TimeoutError:
                raise NotSentError(f"{self.context.source} cannot write its journal, so it did not amend") from None
            self.desk.require_open()
            self._require_room(self.pacer.order_wait(self.desk.promises.standing()))
            order = self.desk.get(order.client_order_id) or order
            body = self.outgoing.replace(
                order, new, chain.current(order) or old, price, request.quantity or order.quantity
            )
            answer = await self._instruct(order, REPLACE, new, body, request)
        except RequestError:
            self.desk.report(order, Report(refs={chain.NEXT: None}))
            raise
        if answer.refusal:
            raise self._error(answer.refusal)
        if chain.pending(order := self.desk.get(order.client_order_id) or order) == new and not order.state.live:
            raise RequestError(ErrorCode.CONFLICT, f"the order was {order.state} before it could be amended")

    async def _instruct(
        self, order: Order, kind: str, request_id: str, body: Body, asked: AmendOrder | None = None
    ) -> Instruction:
        self.context.lease.require()
        instruction, key = Instruction(kind, request_id, self.desk.now(), asked), (order.client_order_id, kind)
        self._send(body, request_id)
        self.owners.remember(request_id, order)
        self._open[key] = instruction
        try:
            await instruction.over.wait()
        finally:
            if self._open.get(key) is instruction:
                del self._open[key]
        if instruction.lost:
            raise VenueError("the connection was lost before the broker answered")
        return instruction

    async def _cancel_turn(self) -> None:
        latest = self.desk.now() + self.settings.order_timeout / 4
        while 0 < (wait := self.pacer.cancel_wait()) < latest - self.desk.now():  # noqa: ASYNC110
            await asyncio.sleep(wait)
        self._require_room(wait)

    def _send(self, body: Body, request_id: str) -> None:
        kind, fields = body
        self.link().send(kind, fields, about=request_id)
        self.pacer.instructed()

    def _will_be_asked_about(self, order: Order) -> bool:
        """A status request can say how the order ended, where a refused cancel says only that it has."""
        return self.statuses.available and order.venue_order_id is not None

    def _require_room(self, wait: float) -> None:
        if wait > 0:
            message = f"{self.context.source} is at the broker's rate limit; try again in {math.ceil(wait * 10) / 10} s"
            raise NotSentError(message, ErrorCode.RATE_LIMITED)

    def _error(self, message: Message) -> Exception:
        refused = normalize.refusal(message, self.quirks)
        if not refused.certain:
            return VenueError(refused.text)
        return RequestError(refused.code, refused.text, venue_code=refused.venue_code)


async def _within(seconds: float, event: asyncio.Event) -> None:
    with contextlib.suppress(TimeoutError):
        async with asyncio.timeout(seconds):
            await event.wait()
