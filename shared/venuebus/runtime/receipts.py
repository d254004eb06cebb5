"""Lets a venue's receipt for a new order, and the push right behind it, reach the desk as one report."""

from venuebus.contract.models import Order, OrderState
from venuebus.runtime.orders.desk import Desk
from venuebus.runtime.orders.evidence import Report


class Receipts:
    """Call `release` at the end of each read from the venue, before anything is awaited."""

    def __init__(self, desk: Desk) -> None:
        self._desk = desk
        self._held: dict[str, tuple[Order, Report]] = {}

    def hold(self, order: Order, receipt: Report) -> None:
        """The receipt says that the order is open, and gives at most its id and its refs. A late one is not held."""
        order = self._desk.get(name := order.client_order_id) or order
        if order.state is OrderState.PENDING:
            self._held[name] = order, receipt
        else:
            self._desk.report(order, receipt)

    def report(self, order: Order, news: Report) -> Order:
        """In place of `desk.report`. News that says all that a held receipt does takes over its refs."""
        if (held := self._held.pop(order.client_order_id, None)) is not None:
            receipt, resting = held[1], news.state is OrderState.OPEN and not news.filled_quantity
            if not (
                resting and order.state is OrderState.PENDING and receipt.venue_order_id in (None, news.venue_order_id)
            ):
                order = self._desk.report(order, receipt)
            elif receipt.refs:
                news.refs = {**receipt.refs, **news.refs} if news.refs else receipt.refs
        return self._desk.report(order, news)

    def venue_order_id(self, order: Order) -> str | None:
        """The order's own, or else the one in its held receipt."""
        held = self._held.get(order.client_order_id)
        return order.venue_order_id or (held[1].venue_order_id if held else None)

    def release(self) -> None:
        """Report the receipts that no news has followed."""
        if self._held:
            held, self._held = self._held, {}
            for order, receipt in held.values():
                self._desk.report(self._desk.get(order.client_order_id) or order, receipt)
