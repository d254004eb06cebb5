"""Places an order: tags it, sends its command, and reads the reply."""

import random
import time
from collections.abc import Mapping
from decimal import Decimal
from functools import partial

from venuebus.adapters import Desk, Report
from venuebus.errors import NotSentError, RequestError, VenueError, describe
from venuebus.models import ErrorCode, Order, OrderState, PlaceOrder
from venuebus_cgate.commands import Answer, Command, accepted
from venuebus_cgate.gateway import Gateway
from venuebus_cgate.normalize import requests, tags
from venuebus_cgate.normalize.reference import Index
from venuebus_cgate.normalize.tags import COMMENT, EXT_ID
from venuebus_cgate.reconciler import Reconciler

MAX_PREPARED = 1024
_NOTHING = Decimal(0)


class Placer:
    def __init__(self, desk: Desk, index: Index, gateway: Gateway, logs: Reconciler) -> None:
        self._desk = desk
        self._index = index
        self._gateway = gateway
        self._logs = logs
        self._chance = random.Random()
        """Seeded by the system, once: a system call for each tag would give the interpreter lock away."""
        self._prepared: dict[str, Command] = {}
        """By comment, from `prepare` until `place`. Those of orders that were refused in between drop out in time."""

    def prepare(self, request: PlaceOrder) -> dict[str, str]:
        """The tags are random, so that no restart or other leader has to be told which ones are taken."""
        while self._desk.match(ext_id := tags.new_ext_id(self._chance), EXT_ID):
            pass
        comment = tags.new_comment(requests.isin_id(self._index.ids, request.symbol), self._chance)
        refs, session = {EXT_ID: ext_id, COMMENT: comment}, self._index.session
        if session:
            refs[tags.SESSION] = str(max(session.id, self._logs.session))
            if request.expire_date and session.day and request.expire_date < session.day:
                raise RequestError(ErrorCode.INVALID_REQUEST, f"expire_date: the trading day is already {session.day}")
        if request.symbol in self._index.spreads:
            if not all(log.has_spreads for log in self._logs.logs):
                message = "symbol: the TRADE stream has no multileg_orders_log, so a spread's fills would not arrive"
                raise RequestError(ErrorCode.UNSUPPORTED, message)
            refs[tags.SPREAD] = "1"
        self._prepared[comment] = self._add_order(request, refs)
        if len(self._prepared) > MAX_PREPARED:
            del self._prepared[next(iter(self._prepared))]
        self._gateway.admit()
        return refs

    async def place(self, request: PlaceOrder, order: Order) -> None:
        refs = order.refs or {}
        command = self._prepared.pop(refs[COMMENT], None)
        try:
            if self._gateway.pacer:
                await self._gateway.turn(cancel=False)
                self._desk.require_open()
                if (self._desk.get(order.client_order_id) or order).state is not OrderState.PENDING:
                    raise NotSentError("the connection was lost before its turn came")
            if requests.isin_id(self._index.ids, request.symbol) != tags.isin_id(order):
                raise NotSentError("a new session gave the instrument another isin_id before its turn came")
            if not (command and self._gateway.fits(command)):
                command = self._add_order(request, refs)
        except RequestError as refusal:
            raise NotSentError(refusal.message, refusal.code) from None
        self._gateway.send(command, partial(self._placed, order))

    def _placed(self, order: Order, answer: Answer) -> None:
        """Also for an answer that comes after the desk has stopped waiting."""
        now = self._desk.get(order.client_order_id) or order
        try:
            fields = accepted(answer)
        except RequestError as refusal:
            reason = f"not sent: {refusal.message}" if isinstance(refusal, NotSentError) else refusal.message
            state, code = OrderState.REJECTED, refusal.code
            report = Report(state=state, reason=reason, error_code=code, venue_code=refusal.venue_code)
        except VenueError as error:
            if now.state is not OrderState.PENDING:
                return
            report = Report(state=OrderState.UNKNOWN, reason=describe(error))
        else:
            if now.venue_order_id and not now.resolved:
                return
            self._logs.awaited.placed[order.client_order_id] = time.monotonic()
            # An order that cannot rest is over already, and the log is about to say how.
            rests, order_id = tags.rests(order), fields.get("order_id") or fields.get("iceberg_order_id")
            report = Report(
                state=OrderState.OPEN if rests else None,
                venue_order_id=str(order_id) if int(order_id or 0) else None,
                filled_quantity=_NOTHING if rests else None,
            )
        self._desk.report(order, report)

    def _add_order(self, request: PlaceOrder, refs: Mapping[str, str]) -> Command:
        name, fields = requests.add_order(request, requests.isin_id(self._index.ids, request.symbol))
        fields["ext_id"], fields["comment"] = int(refs[EXT_ID]), refs[COMMENT]
        return self._gateway.encode(name, {**self._gateway.owner, **fields, **self._gateway.compliance})
