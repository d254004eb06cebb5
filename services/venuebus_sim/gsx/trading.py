"""Orders, cancels and ListStatus, answered with the venue's quirks."""

import itertools
import time
from collections import deque
from collections.abc import Callable
from decimal import Decimal

from venuebus_sim.gsx.exchange import Exchange, Order
from venuebus_sim.gsx.switches import Switches
from venuebus_sim.gsx.wire import Fields, Message, plain, timestamp

LIST_LIMIT = 20
MAX_HELD = 100_000
"""Past this many held reports, the oldest goes out."""
_CANCEL_REASONS = {"order has execute": "0", "order no not exist": "1"}


class Trading:
    def __init__(self, seed: int, switches: Switches, send: Callable[[str, Fields], None]) -> None:
        self.exchange = Exchange(seed, time.time, self._report_fill)
        self._switches = switches
        self._send = send
        self._held: deque[tuple[float, str, Fields]] = deque()
        self._executions = itertools.count(1)

    def record(self, message: Message) -> Order:
        """Enter a NewOrderSingle in the ledger, whatever the session then makes of it."""
        price, quantity, cash = map(message.number, (44, 38, 152))
        order = Order(message[11] or None, message[55], message[54], message[40], price, quantity, cash)
        self.exchange.ledger.append(order)
        return order

    def place(self, order: Order) -> None:
        # The venue does not look at ClOrdID: a repeated one makes a second order.
        objection = self._switches.refusal("refuse_order") or self.exchange.objection(order)
        order_id = "null" if objection else self.exchange.accept(order)
        if objection or not self._switches.strikes("swallow_order"):
            # A refusal says NEW like an acceptance, and both say that nothing is left.
            self._report("8", _execution(order, order_id, {58: objection} if objection else {}))
        if not objection:
            self.exchange.match(order)

    def cancel(self, request: Message) -> None:
        order = self.exchange.orders.get(request[37])
        objection = self._switches.refusal("refuse_cancel") or _cancel_objection(request, order)
        # Both answers carry the request's OrigClOrdID as their ClOrdID.
        if objection:
            reason = _CANCEL_REASONS.get(objection, "99")
            head = [(11, request[41]), (37, request[37]), (39, "8"), (41, "*")]
            self._report("9", [*head, (58, objection), (102, reason), (434, "1")])
        elif order:
            self.exchange.close(order, "cancelled")
            if not self._switches.strikes("swallow_cancel"):
                self._report("8", _execution(order, request[37], {11: request[41], 39: "4", 58: "success", 150: "6"}))

    def list_status(self, request: Message) -> None:
        live, ids = self.exchange.live, request[66].split(",")
        objection = self._switches.list_refusal
        if ids == ["*"]:
            ids = list(itertools.islice(reversed(live), LIST_LIMIT))
        elif len(ids) > LIST_LIMIT or not all(map(_is_order_id, ids)):
            objection = objection or "orderList is invalid"
        orders = [live[order_id] for order_id in ids if order_id in live]
        if not orders or (self._switches.strict_list and len(orders) < len(ids)):
            objection = objection or "order not exist"
        count = "0" if objection else str(len(orders))
        body = [(60, timestamp(time.time())), (66, request[66]), (68, count), (82, count), (83, "0"), (429, "2")]
        if objection:
            body += [(431, "5"), (73, "1"), (11, "*"), (14, "0"), (39, "7"), (151, "0"), (84, "0"), (6, "0")]
            body.append((58, objection))
        else:
            body += [(431, "3"), (73, count)]
            for order in orders:
                # ClOrdID holds the venue's id here, and a resting order is PENDING_NEW.
                body += [(11, str(order.id)), (14, plain(order.filled)), (39, "1" if order.filled else "A")]
                body += [(151, plain(order.leaves)), (84, "0"), (6, plain(order.average_price))]
        self._send("N", body)

    def release(self, *, everything: bool = False) -> None:
        """Send the held reports that are due, in the order in which they were made."""
        while self._held and (
            everything
            or len(self._held) > MAX_HELD
            or (not self._switches.hold_acks and self._held[0][0] <= time.monotonic())
        ):
            self._send(*self._held.popleft()[1:])

    def _report(self, kind: str, body: Fields) -> None:
        self._held.append((time.monotonic() + self._switches.ack_delay, kind, body))
        self.release()

    def _report_fill(self, order: Order, price: Decimal, size: Decimal) -> None:
        if self._switches.push_fills:
            fill = {
                6: plain(order.average_price),
                14: plain(order.filled),
                17: f"{order.id}-{next(self._executions)}",
                31: plain(price),
                32: plain(size),
                39: "2" if order.state == "filled" else "1",
                150: "F",
                151: plain(order.leaves),
            }
            self._report("8", _execution(order, str(order.id), fill))


def _execution(order: Order, order_id: str, changes: dict[int, str]) -> Fields:
    fields = {6: "0", 11: order.reference or "*", 14: "0", 17: order_id, 37: order_id, 39: "0", 41: "*"}
    fields |= {54: order.side, 55: order.symbol, 60: timestamp(time.time()), 150: "0", 151: "0"}
    return sorted((fields | changes).items())


def _is_order_id(text: str) -> bool:
    return text.isascii() and text.isdigit() and len(text) <= 19


def _cancel_objection(request: Message, order: Order | None) -> str | None:
    if not _is_order_id(request[37]):
        return "wrong order number format"
    if order is None or order.state == "cancelled":
        return "order no not exist"
    if request[55] != order.symbol:
        return "wrong order symbol"
    if request[54] != order.side:
        return "wrong order side"
    return "order has execute" if order.state == "filled" else None
