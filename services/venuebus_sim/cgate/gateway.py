"""Trading commands: flood control, the checks on each field, and the replies."""

import dataclasses
import re
import time
from collections import deque
from dataclasses import dataclass
from datetime import datetime
from decimal import Decimal
from typing import Any, Literal, NamedTuple

from venuebus.simulation import LedgerEntry
from venuebus_sim.cgate import schemes, wire
from venuebus_sim.cgate.connection import Link
from venuebus_sim.cgate.exchange import Exchange, Move, RefusedError
from venuebus_sim.cgate.layout import Layout
from venuebus_sim.cgate.market import ACCOUNT, BOOK_OR_CANCEL, BUY, DAY, SELL, Order
from venuebus_sim.cgate.reports import DISCONNECT, KIND_BITS, MASS_DELETE, MOSCOW

Values = dict[str, Any]
_COMMANDS = {layout.msgid: layout for layout in schemes.COMMANDS}
_BROKER = ACCOUNT[:4]
_KEEP, _SET, _MATCH, _SET_LESS_TRADED = range(4)


class Post(NamedTuple):
    link: Link
    channel: int
    ticket: int
    """0 if no reply is wanted."""
    msgid: int
    layout: Layout | None
    """As the client's scheme has it."""
    data: bytes

    def read(self, ours: Layout) -> Values | None:
        """None unless the client's scheme agrees with the server's."""
        agrees = self.layout and [field[:2] for field in self.layout.fields] == [field[:2] for field in ours.fields]
        return ours.decode(self.data) if agrees and (self.msgid, len(self.data)) == (ours.msgid, ours.size) else None

    def answer(self, layout: Layout, **values: object) -> None:
        if self.ticket:
            self.link.write(wire.frame(wire.DATA, self.channel, self.ticket, layout.msgid, data=layout.message(values)))


@dataclass(frozen=True)
class Mishap:
    """Strikes the next command of its name."""

    command: str
    reply: Literal["none", "timeout", "error", "flood", "refusal", "held", "false"]
    executed: bool
    number: int = 0
    """The refusal's code, or the flood's penalty in milliseconds."""


class Gateway:
    def __init__(self, exchange: Exchange) -> None:
        self._exchange = exchange
        self.mishaps: list[Mishap] = []
        self.held: list[tuple[Post, Layout, Values]] = []
        self.received: deque[tuple[str, Values]] = deque(maxlen=100_000)
        self.rate_limit: int | None = None
        self.floods = 0
        self.silent = False
        self.refusal: int | None = None
        """The code with which every command is refused."""
        self.silence_limit: float | None = None
        self.last_heard = self.penalty_ends = 0.0
        self._recent: deque[float] = deque()

    def receive(self, post: Post) -> None:
        self.last_heard = time.monotonic()
        if self.silent:
            return
        layout = _COMMANDS.get(post.msgid)
        if layout is None or (values := post.read(layout)) is None:
            post.answer(schemes.SYSTEM_ERROR, code=10006 if layout else 10001, message="Сообщение не распознано")
            return
        self.received.append((layout.name, values))
        if layout.name == "CODHeartbeat":
            post.answer(schemes.SYSTEM_ERROR, code=10001, message="Неверный тип сообщения")
            return
        mishap = self._flood(layout.name) or self._next_mishap(layout.name)
        reply = schemes.REPLIES[layout.name]
        try:
            if mishap and not mishap.executed:
                raise RefusedError(mishap.number)
            result = {"message": "Операция выполнена успешно", **self._execute(layout.name, values)}
        except RefusedError as refusal:
            result = {"code": refusal.code, "message": refusal.message}
            if layout.name.endswith("AddOrder"):
                self._exchange.ledger.append(self._refused(values))
        match mishap:
            case None | Mishap(reply="refusal"):
                post.answer(reply, **result)
            case Mishap(reply="false"):
                order = self._exchange.live.get(int(values["order_id"]))
                post.answer(reply, amount=order.rest if order else 0)
            case Mishap(reply="held"):
                self.held.append((post, reply, result))
            case Mishap(reply="timeout"):
                post.link.write(wire.frame(wire.EXPIRED, post.channel, post.ticket))
            case Mishap(reply="error"):
                post.answer(schemes.SYSTEM_ERROR, code=10000, message="Системная ошибка")
            case Mishap(reply="flood", number=penalty):
                self.floods += 1
                post.answer(
                    schemes.FLOOD, queue_size=len(self._recent), penalty_remain=penalty, message="Превышен лимит"
                )
        self._exchange.commit()

    def watch_silence(self) -> None:
        if self.silence_limit is not None and time.monotonic() - self.last_heard > self.silence_limit:
            for order in list(self._exchange.live.values()):
                if order.account and not order.expires:
                    self._exchange.cancel(order, DISCONNECT)
            self._exchange.commit()

    def _flood(self, command: str) -> Mishap | None:
        """Refused commands count too, so a client that stays above the limit gets nothing through."""
        now = self.last_heard
        self._recent.append(now)
        while self._recent[0] <= now - 1:
            self._recent.popleft()
        if self.rate_limit is not None and len(self._recent) > self.rate_limit:
            self.penalty_ends = max(self.penalty_ends, self._recent[-self.rate_limit] + 1)
        if now < self.penalty_ends:
            return Mishap(command, "flood", False, int((self.penalty_ends - now) * 1000) + 1)
        return None

    def _next_mishap(self, command: str) -> Mishap | None:
        mishap = next((mishap for mishap in self.mishaps if mishap.command == command), None)
        if mishap:
            self.mishaps.remove(mishap)
            if mishap.reply == "flood":
                self.penalty_ends = self.last_heard + mishap.number / 1000
        return mishap

    def _execute(self, command: str, values: Values) -> Values:
        if self.refusal or values["broker_code"] not in ("", _BROKER):
            raise RefusedError(self.refusal or 34)
        if self._exchange.in_clearing:
            raise RefusedError(3)
        handlers = {
            "AddOrder": self._add,
            "DelOrder": self._delete,
            "MoveOrder": self._move,
            "DelUserOrders": self._delete_many,
            "IcebergAddOrder": self._add,
            "IcebergDelOrder": self._delete,
            "IcebergMoveOrder": self._move_iceberg,
        }
        return handlers[command](values)

    def _add(self, values: Values) -> Values:
        if not re.fullmatch("[0-9A-Za-z]{3}", values["client_code"]):
            raise RefusedError(34)
        if (market := self._exchange.markets.get(values["isin_id"])) is None:
            raise RefusedError(4098)
        if values["dir"] not in (BUY, SELL) or values["type"] not in KIND_BITS or not values["comment"].isprintable():
            raise RefusedError(35)
        order = Order(market, values["dir"], _price(values["price"]), _amount(values), values["type"])
        order.visible = values.get("disclose_const_amount", 0)
        if "iceberg_amount" in values and not (0 < order.visible <= order.rest and order.kind in (DAY, BOOK_OR_CANCEL)):
            raise RefusedError(35)
        order.account, order.expires = _BROKER + values["client_code"], _date(values["date_exp"])
        order.ext_id, order.comment = values["ext_id"], values["comment"]
        self._exchange.place(order)
        return {"iceberg_order_id" if order.visible else "order_id": order.id}

    def _delete(self, values: Values) -> Values:
        return {"amount": self._exchange.cancel(self._own(values, "order_id", 14))}

    def _move(self, values: Values) -> Values:
        regime = values["regime"]
        if regime not in (_KEEP, _SET, _MATCH, _SET_LESS_TRADED) or values["order_id1"] == values["order_id2"]:
            raise RefusedError(35)
        moves = []
        for leg in "12" if int(values["order_id2"]) else "1":
            order, asked = self._own(values, f"order_id{leg}", 50), values[f"amount{leg}"]
            amount = {
                _KEEP: order.rest,
                _SET: asked,
                _MATCH: asked if asked == order.rest else 0,
                _SET_LESS_TRADED: max(0, asked - (order.amount - order.rest)),
            }[regime]
            price = _price(values[f"price{leg}"])
            if order.market.legs:
                raise RefusedError(35)
            if amount:
                self._exchange.check(dataclasses.replace(order, price=price, rest=amount))
            moves.append(Move(order, price, amount, values[f"ext_id{leg}"]))
        self._exchange.move_together(moves)
        return {f"order_id{leg}": move.order.id for leg, move in enumerate(moves, 1) if move.amount}

    def _move_iceberg(self, values: Values) -> Values:
        order, price = self._own(values, "order_id", 50), _price(values["price"])
        self._exchange.check(dataclasses.replace(order, price=price))
        self._exchange.move(order, price, order.rest, values["ext_id"])
        return {"order_id": order.id}

    def _delete_many(self, values: Values) -> Values:
        if not (
            1 <= values["buy_sell"] <= 3 and 0 <= values["non_system"] <= 2 and 1 <= values["instrument_mask"] <= 7
        ):
            raise RefusedError(35)
        chosen = [order for order in self._exchange.live.values() if order.account and _selects(values, order)]
        for order in chosen:
            self._exchange.cancel(order, MASS_DELETE)
        return {"num_orders": len(chosen)}

    def _own(self, values: Values, field: str, code: int) -> Order:
        order = self._exchange.live.get(int(values[field]))
        if not (order and order.account and order.market.isin_id == values["isin_id"]):
            raise RefusedError(code)
        # An iceberg's own commands have no client code. The plain ones do not find it.
        if values.get("client_code") != (None if order.visible else order.account[4:]):
            raise RefusedError(code)
        return order

    def _refused(self, values: Values) -> LedgerEntry:
        market = self._exchange.markets.get(values["isin_id"])
        return LedgerEntry(
            reference=str(values["ext_id"]),
            venue_order_id=None,
            symbol=market.symbol if market else str(values["isin_id"]),
            side="buy" if values["dir"] == BUY else "sell",
            price=values["price"],
            quantity=str(_amount(values)),
            filled_quantity="0",
            state="refused",
        )


def _selects(values: Values, order: Order) -> bool:
    if values["code"] not in ("", "%%%", order.account[4:]) or order.visible:
        return False
    if values["ext_id"]:
        return bool(order.ext_id == values["ext_id"])
    return bool(
        values["buy_sell"] & order.side
        and values["non_system"] != 1
        and values["instrument_mask"] & (4 if order.market.legs else 1 if order.market.strike is None else 2)
        and values["base_contract_code"] in ("", "%", order.market.base)
        and values["isin_id"] in (0, order.market.isin_id)
    )


def _amount(values: Values) -> int:
    return int(values["amount" if "amount" in values else "iceberg_amount"])


def _price(text: str) -> Decimal:
    if not re.fullmatch(r"-?[0-9]{1,11}(\.[0-9]{1,5})?", text):
        raise RefusedError(35)
    return Decimal(text)


def _date(text: str) -> datetime | None:
    try:
        return datetime.strptime(text, "%Y%m%d").replace(tzinfo=MOSCOW) if text else None
    except ValueError:
        raise RefusedError(35) from None
