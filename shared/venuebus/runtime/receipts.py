"""Lets a venue's receipt for a new order, and the push right behind it, reach the desk as one report."""

from collections.abc import Mapping

import msgspec

from venuebus.contract.models import Order, OrderState
from venuebus.runtime.orders.desk import Desk
from venuebus.runtime.orders.evidence import Evidence, Report


class _Receipt(msgspec.Struct):
    order: Order
    as_of: float
    venue_order_id: str | None
    refs: Mapping[str, str] | None


class Receipts:
    """Call `release` at the end of each read from the venue, before anything is awaited."""

    def __init__(self, desk: Desk) -> None:
        self._desk = desk
        self._held: dict[str, _Receipt] = {}

    def hold(self, order: Order, as_of: float, venue_order_id: str | None, refs: Mapping[str, str] | None) -> None:
        """The venue has answered that it took the order. A late receipt is reported at once."""
        order = self._desk.get(name := order.client_order_id) or order
        if order.state is OrderState.PENDING:
            self._held[name] = _Receipt(order, as_of, venue_order_id, refs)
        else:
            self._report(_Receipt(order, as_of, venue_order_id, refs))

    def report(self, order: Order, news: Report) -> Order:
        """In place of `desk.report`. News that says all that a held receipt does takes over its refs."""
        if (receipt := self._held.pop(order.client_order_id, None)) is not None:
            opens = order.state is OrderState.PENDING and news.state is OrderState.OPEN and not news.filled_quantity
            if not (opens and receipt.venue_order_id in (None, news.venue_order_id)):
                order = self._report(receipt)
            elif refs := receipt.refs:
                news.refs = {**refs, **news.refs} if news.refs else refs
        return self._desk.report(order, news)

    def venue_order_id(self, order: Order) -> str | None:
        """The order's own, or else the one in its held receipt."""
        held = self._held.get(order.client_order_id)
        return order.venue_order_id or (held.venue_order_id if held else None)

    def release(self) -> None:
        """Report the receipts that no news has followed."""
        if self._held:
            held, self._held = self._held, {}
            for receipt in held.values():
                self._report(receipt)

    def _report(self, receipt: _Receipt) -> Order:
        taken = Report(
            evidence=Evidence.RECEIPT,
            as_of=receipt.as_of,
            state=OrderState.OPEN,
            venue_order_id=receipt.venue_order_id,
            refs=receipt.refs,
        )
        return self._desk.report(self._desk.get(receipt.order.client_order_id) or receipt.order, taken)
