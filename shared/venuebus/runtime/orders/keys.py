"""The identifiers by which a venue's messages find an order: its venue order id, and its refs."""

from collections import defaultdict
from collections.abc import Iterable

from venuebus.contract.models import Order

VENUE_ID = "venue_order_id"


def identifiers(order: Order) -> list[str]:
    """The order's keys in the journal's index. That keeps one order for a key, so its id is also filed with its day."""
    keys = [f"{ref}={value}" for ref, value in _pairs(order)]
    if keys and order.venue_order_id and order.trading_day:
        keys.append(f"{VENUE_ID}={order.venue_order_id}@{order.trading_day}")
    return keys


def _pairs(order: Order) -> list[tuple[str, str]]:
    if order.twin and order.external:
        return []
    pairs = [pair for pair in refs.items() if pair[0][:1] != "_"] if (refs := order.refs) else []
    if venue_id := order.venue_order_id:
        pairs.append((VENUE_ID, venue_id))
    return pairs


class Keys:
    """Which of the orders in memory have an identifier."""

    def __init__(self) -> None:
        self._names: defaultdict[str, dict[str, str | dict[str, None]]] = defaultdict(dict)
        """By ref and then by value, which is the order's own string and so takes no memory. One name, or several."""

    def find(self, value: str, ref: str) -> Iterable[str]:
        names = self._names[ref].get(value, ())
        return (names,) if isinstance(names, str) else names

    def add(self, order: Order) -> None:
        name = order.client_order_id
        for ref, value in _pairs(order):
            if (names := self._names[ref].setdefault(value, name)) == name:
                continue
            if isinstance(names, dict):
                names[name] = None
            else:
                self._names[ref][value] = {names: None, name: None}

    def remove(self, order: Order) -> None:
        name = order.client_order_id
        for ref, value in _pairs(order):
            filed = self._names[ref]
            if (names := filed.get(value)) == name:
                del filed[value]
            elif isinstance(names, dict):
                names.pop(name, None)
                if len(names) == 1:
                    [filed[value]] = names

    def change(self, before: Order, after: Order) -> None:
        same_refs = before.refs == after.refs and before.twin == after.twin and before.external == after.external
        if same_refs and before.venue_order_id == after.venue_order_id:
            return
        if before.venue_order_id or before.refs:
            self.remove(before)
        self.add(after)
