"""Which order a message is about. A ClOrdID or the broker's id proves it, unless the rest contradicts them."""

import re
from collections import OrderedDict

from venuebus.adapters import Desk, Report
from venuebus.adapters.fix import SECOND, Tag, parse_timestamp
from venuebus.models import Order, OrderState
from venuebus.models.scalars import ORDER_ID_PATTERN
from venuebus_fix import chain
from venuebus_fix.normalize import orders as normalize
from venuebus_fix.normalize.orders import Fields, OrderMessage
from venuebus_fix.normalize.values import amount
from venuebus_fix.symbols import Symbols, alike

MAX_REMEMBERED = 200_000
CLOCK_TOLERANCE = 300 * SECOND
_CALLERS_ID = re.compile(ORDER_ID_PATTERN)


class Owners:
    def __init__(self, desk: Desk, symbols: Symbols) -> None:
        self._desk = desk
        self._symbols = symbols
        self._names: OrderedDict[str, str] = OrderedDict()
        """The orders of the ids that their `refs` do not index: those of cancels, and earlier ones."""

    def remember(self, request_id: str, order: Order) -> None:
        self._names[request_id] = order.client_order_id
        if len(self._names) > MAX_REMEMBERED:
            self._names.popitem(last=False)

    def recall(self) -> None:
        for order in self._desk.live():
            for earlier in chain.earlier(order):
                self.remember(earlier, order)

    def named(self, request_id: str) -> Order | None:
        """The order in memory to which we gave this ClOrdID."""
        desk = self._desk
        if (order := desk.get(request_id)) and _has_had(order, request_id):
            return order
        known = desk.get(self._names.get(request_id, ""))
        return known or desk.match(request_id, chain.NEXT) or desk.match(request_id, chain.CURRENT)

    def is_free(self, request_id: str) -> bool:
        """Whether a cancel or a question with another program's ClOrdID could not hit an order of ours."""
        order = self.named(request_id)
        return order is None or bool(order.external)

    async def find(self, said: OrderMessage) -> Order | None:
        desk, fields, venue_id, ids = self._desk, said.fields, said.venue_id, (said.named, said.original)
        for request_id in ids:
            if request_id and (order := self.named(request_id)) and self._fits(order, said, request_id):
                return order
        about = Report(symbol=self._symbols.ours(fields), side=normalize.side(fields))
        known = (
            desk.match(venue_id, about=about) or desk.match(venue_id, about=Report(side=about.side))
            if venue_id
            else None
        )
        if known and self._same_symbol(known, fields) and not _is_another(known, said):
            return known
        for request_id in filter(None, ids):
            order = await desk.fetch(self._names.get(request_id, request_id)) if self._may_name(request_id) else None
            if order is None or not (request_id in self._names or _has_had(order, request_id)):
                order = await desk.find(request_id, chain.CURRENT)
            if order and self._fits(order, said, request_id):
                return order
        known = await desk.find(venue_id, about=about) if venue_id else None
        return None if known and _is_another(known, said) else known

    def _may_name(self, request_id: str) -> bool:
        return request_id in self._names or bool(_CALLERS_ID.fullmatch(request_id))

    def _fits(self, order: Order, said: OrderMessage, request_id: str) -> bool:
        """Other programs on the account choose ClOrdIDs too, and so did this source's earlier journals."""
        fields, venue_id, side = said.fields, said.venue_id, normalize.side(said.fields)
        if side is not order.side and side and order.side:
            return False
        if venue_id and venue_id == order.venue_order_id:
            return not (order.external and order.twin) and (not order.external or self._same_symbol(order, fields))
        first_sent = parse_timestamp(fields.get(Tag.ORIG_SENDING_TIME, ""))
        if first_sent is not None and first_sent < order.ts_created - CLOCK_TOLERANCE and not order.external:
            return False
        if request_id == chain.pending(order) or request_id in self._names:
            return True
        if request_id in chain.earlier(order) and not order.external:
            return self._same_symbol(order, fields)
        if venue_id is None or (said.rejection and not said.status):
            return not order.external or said.rejection
        holder = self._desk.match(venue_id)
        theirs = holder and holder.external and self._same_symbol(holder, fields)
        if holder and theirs and (order.venue_order_id or holder.ts_created < order.ts_created):
            return False
        quantity = amount(fields, Tag.ORDER_QTY)
        same_size = not quantity or order.quantity in (None, quantity)
        if order.venue_order_id is None:
            if order.state is OrderState.REJECTED and not order.resolved:
                return order.venue_code != normalize.DUPLICATE and same_size and self._same_symbol(order, fields)
            # A first answer may spell the symbol in the broker's own way, or round the quantity.
            return same_size or (self._same_symbol(order, fields) and not said.status)
        # Some brokers give an order a new id when it is replaced, or on a new day.
        changed = said.kind in (normalize.REPLACED, normalize.RESTATED)
        may_work = order.state.live or bool(order.inferred) or said.repeat
        return may_work and self._same_symbol(order, fields) and (changed or (same_size and not order.external))

    def _same_symbol(self, order: Order, fields: Fields) -> bool:
        return alike(order.symbol, self._symbols.ours(fields))


def _has_had(order: Order, request_id: str) -> bool:
    return request_id == chain.current(order) or request_id in chain.earlier(order)


def _is_another(order: Order, said: OrderMessage) -> bool:
    """Whether an order has ended, and the broker's id for it now comes with the ClOrdID of a new one."""
    fields, named = said.fields, said.named
    if order.state.live or order.inferred or not named or _has_had(order, named) or Tag.ORIG_CL_ORD_ID in fields:
        return False
    is_new = said.kind in (normalize.NEW, normalize.PENDING_NEW) and not said.status
    return is_new or amount(fields, Tag.ORDER_QTY) not in (None, 0, order.quantity)
