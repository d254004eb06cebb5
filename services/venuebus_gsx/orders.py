"""Sends orders and cancels, and takes whatever the venue says of an order to the desk."""

import re
import time
import uuid

from venuebus.adapters import Context, Desk, Report, Watchlist, WrongTermsError
from venuebus.adapters.fix import REJECTS, SECOND, Connection, MalformedError, Message, MsgType, Tag, parse_timestamp
from venuebus.errors import NotSentError, VenueError
from venuebus.models import ErrorCode, Order, OrderState, PlaceOrder, Side
from venuebus.models.scalars import ORDER_ID_PATTERN
from venuebus_gsx import outgoing, refusals
from venuebus_gsx.cancels import CancelCheck
from venuebus_gsx.config import GsxSettings
from venuebus_gsx.health import Health
from venuebus_gsx.lists import OrderLists
from venuebus_gsx.normalize import orders as normalize
from venuebus_gsx.refusals import RefusedError
from venuebus_gsx.throttle import Throttle

MAX_GUESSES = 250
"""The most symbols that are tried to cancel an order that has none."""
_PENDING_CANCEL = "6"
CLOCK_TOLERANCE = 300 * SECOND
_CANCEL_ID = re.compile("[0-9a-f]{32}")
_ORDER_ID = re.compile(ORDER_ID_PATTERN)


class OrderFlow:
    def __init__(
        self,
        context: Context,
        desk: Desk,
        settings: GsxSettings,
        throttle: Throttle,
        watchlist: Watchlist,
        cancels: CancelCheck,
    ) -> None:
        self._cancels = cancels
        self._context = context
        self._desk = desk
        self._settings = settings
        self._throttle = throttle
        self._watchlist = watchlist
        self.health = Health(context, desk, settings.venue_lag)
        self.lists = OrderLists(context, desk, self.health, throttle, cancels)
        self._untried: dict[tuple[str, str | None, Side | None], tuple[list[str], list[Side]]] = {}
        """Where guessing goes on after the venue had no room. Starting again might never reach the right guess."""

    def disconnected(self) -> None:
        self._untried.clear()
        self.lists.disconnected()
        self.health.disconnected()

    def place(self, link: Connection, request: PlaceOrder) -> None:
        link.send(MsgType.NEW_ORDER_SINGLE, outgoing.new_order(request, time.time_ns()), about=request.client_order_id)

    async def cancel(self, link: Connection, order: Order) -> None:
        """The venue wants a symbol and a side, and lists neither. For an order from elsewhere they are tried."""
        venue_id = order.venue_order_id
        if venue_id is None or not normalize.is_order_id(venue_id):
            message = "GSX cancels by its own order id, which this order lacks; supply it with order.resolve"
            raise NotSentError(message, ErrorCode.CONFLICT)
        attempt = order.client_order_id, order.symbol, order.side
        symbols, sides = self._untried.pop(attempt, ([], []))
        symbols = symbols or ([order.symbol] if order.symbol else self._likely_symbols())
        sides = sides or ([order.side] if order.side else list(Side))
        if not symbols:
            message = "GSX needs the order's symbol, which it has not told us; add it to the source's symbols"
            raise NotSentError(message, ErrorCode.CONFLICT)
        while True:
            try:
                return await self._cancel_as(link, order.client_order_id, venue_id, symbols[0], sides[0])
            except RefusedError as refusal:
                if refusal.text == refusals.WRONG_SYMBOL:
                    del symbols[0]
                elif refusal.text == refusals.WRONG_SIDE:
                    del sides[0]
                else:
                    if refusal.code is ErrorCode.RATE_LIMITED and order.external:
                        self._untried[attempt] = symbols, sides
                    raise
                if not (symbols and sides):
                    raise WrongTermsError(refusal.message, refusal.venue_code) from None

    def _likely_symbols(self) -> list[str]:
        traded = self._desk.symbols()
        return list(dict.fromkeys([*self._watchlist.symbols, *traded, *self._settings.precision]))[:MAX_GUESSES]

    async def _cancel_as(self, link: Connection, name: str, venue_id: str, symbol: str, side: Side) -> None:
        self._context.lease.require()
        # The cancel's answer says nothing of fills, and afterwards the order is not listed: this is the last look.
        if not self._throttle.tight:
            self.lists.glance(link, venue_id)
        fields = outgoing.cancel(uuid.uuid4().hex, name, venue_id, symbol, side, time.time_ns())
        answer = await link.ask(MsgType.ORDER_CANCEL_REQUEST, venue_id, fields)
        text = answer.fields.get(Tag.TEXT, "")
        if answer.type in REJECTS and not refusals.is_certain(text):
            raise VenueError(text or "the venue sent a Reject with no text")
        if answer.type != MsgType.EXECUTION_REPORT:
            raise RefusedError(text, normalize.cancel_reject_reason(answer))

    async def receive(self, link: Connection, message: Message) -> None:
        if (text := message.fields.get(Tag.TEXT)) and refusals.canonical(text) == refusals.TOO_FREQUENT:
            self._throttle.refused()
        if message.type == MsgType.EXECUTION_REPORT:
            await self._execution(link, message)
        elif message.type == MsgType.LIST_STATUS:
            self.lists.receive(link, message)
        elif message.type == MsgType.ORDER_CANCEL_REJECT:
            if (report := normalize.cancel_reject(message)) and (order := await self._owner(message)):
                self._desk.report(order, report)
        elif message.type in REJECTS:
            self._reject(link, message)

    async def _execution(self, link: Connection, message: Message) -> None:
        desk, venue_id = self._desk, message.fields.get(Tag.ORDER_ID, "")
        order = await self._owner(message)
        if (correction := normalize.correction(message)) and order:
            if order.venue_order_id is None and normalize.is_order_id(venue_id):
                order = desk.report(self._with_twin(order, message), Report(venue_order_id=venue_id))
            await desk.correct(order, correction)
            return
        if order and order.venue_order_id is None:
            order = self._with_twin(order, message)
            self.health.order_answered(message.fields.get(Tag.TEXT, "") if venue_id == "null" else None)
        report = normalize.execution(message, order.filled_quantity if order else None)
        if order is not None:
            if order.inferred and message.fields.get(Tag.EXEC_TYPE) == _PENDING_CANCEL and not _is_repeat(message):
                self.health.doubt_lists()
            if desk.report(order, report).state is OrderState.CANCELLED and order.state.live:
                self._cancels.cancelled(order)
        elif report.venue_order_id:
            symbol, side = _terms(message)
            desk.report_external(venue_id, report, symbol=symbol, side=side)
        elif not _is_repeat(message):
            raise MalformedError("a refusal matches no order that awaits an answer")
        if report.state and not report.state.live and message.fields.get(Tag.POSS_RESEND) != "Y":
            link.answer(MsgType.ORDER_CANCEL_REQUEST, venue_id, message)

    async def _owner(self, message: Message) -> Order | None:
        """The ClOrdID and the venue's id together decide, since either may have been used before."""
        desk = self._desk
        venue_id, name = message.fields.get(Tag.ORDER_ID, ""), message.fields.get(Tag.CL_ORD_ID, "")
        named = desk.get(name)
        if named is None and _ORDER_ID.fullmatch(name):
            known = desk.match(venue_id)
            named = known if known and known.state.live and not known.external else await desk.fetch(name)
        if named and _is_named(named, message) and _fits(named, message):
            return named
        if not normalize.is_order_id(venue_id):
            return None
        known = await desk.find(venue_id)
        if known and not _fits(known, message):
            symbol, side = _terms(message)
            known = await desk.find(venue_id, about=Report(symbol=symbol, side=side))
        return None if known and _names_another(known, message) else known

    def _with_twin(self, order: Order, message: Message) -> Order:
        """An answer that came late may show that an order from the venue's list was ours after all."""
        twin = self._desk.match(message.fields.get(Tag.ORDER_ID, ""))
        if twin is None or not twin.external or not _fits(twin, message):
            return order
        # One that had ended before ours was placed only had the same id.
        earlier = not twin.state.live and twin.ts_created < order.ts_created
        return order if earlier else self._desk.join(twin, order)

    def _reject(self, link: Connection, message: Message) -> None:
        order = self._desk.get(subject[1]) if (subject := link.subject_of(message)) else None
        text = message.fields.get(Tag.TEXT, "it gave no reason")
        if order and order.venue_order_id is None:
            if self._desk.report(order, normalize.order_reject(message)).state is OrderState.REJECTED:
                self.health.order_answered(text)
        else:
            self._context.faults.report(f"the venue rejected a message: {text}", message.frame)


def _terms(message: Message) -> tuple[str | None, Side | None]:
    symbol = message.fields.get(Tag.SYMBOL, "")
    return symbol if normalize.is_order_id(symbol) else None, normalize.SIDES.get(message.fields.get(Tag.SIDE, ""))


def _fits(order: Order, message: Message) -> bool:
    symbol, side = message.fields.get(Tag.SYMBOL, ""), normalize.SIDES.get(message.fields.get(Tag.SIDE, ""))
    if side is not order.side and side and order.side:
        return False
    return not (ours := order.symbol) or normalize.same_symbol(ours, symbol) or not normalize.is_order_id(symbol)


def _is_named(order: Order, message: Message) -> bool:
    """Whether the message is for the order whose ClOrdID it has. A twin's news goes to the order that it became."""
    if order.venue_order_id == message.fields.get(Tag.ORDER_ID, ""):
        return not (order.external and order.twin)
    return _awaits_answer(order, message)


def _names_another(order: Order, message: Message) -> bool:
    """Whether an order of ours has ended, and its id now comes with somebody else's ClOrdID."""
    if order.external or order.state.live or order.inferred or message.type != MsgType.EXECUTION_REPORT:
        return False
    name = message.fields.get(Tag.CL_ORD_ID, "")
    ours = ("", "*", order.client_order_id, order.venue_order_id, order.twin)
    named_before = message.fields.get(Tag.ORIG_CL_ORD_ID) == order.client_order_id
    return not (name in ours or named_before or _CANCEL_ID.fullmatch(name))


def _is_repeat(message: Message) -> bool:
    return "Y" in (message.fields.get(Tag.POSS_DUP_FLAG), message.fields.get(Tag.POSS_RESEND))


def _awaits_answer(order: Order, message: Message) -> bool:
    if message.type != MsgType.EXECUTION_REPORT:
        return False
    if order.external or order.venue_order_id is not None or not (order.state.live or order.resolved):
        return False
    # A resend can reach back to an earlier order that had the same id and that the journal has since forgotten.
    first_sent = parse_timestamp(message.fields.get(Tag.ORIG_SENDING_TIME, ""))
    return first_sent is None or first_sent > order.ts_created - CLOCK_TOLERANCE
