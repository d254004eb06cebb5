"""The bodies of the messages that the adapter sends."""

import time
from collections.abc import Mapping
from datetime import UTC, datetime
from decimal import Decimal

from venuebus.adapters.fix import SECOND, MsgType, Tag, format_timestamp
from venuebus.errors import NotSentError
from venuebus.models import ErrorCode, Order, OrderType, PlaceOrder, Side, TimeInForce
from venuebus.models.scalars import plain
from venuebus_fix.config import FixSettings
from venuebus_fix.hours import Schedule
from venuebus_fix.symbols import Symbols

Body = tuple[str, list[tuple[str, str]]]
"""A MsgType and its fields."""
_Fields = dict[str, str | None]

SIDES = {Side.BUY: "1", Side.SELL: "2"}
TYPES = {OrderType.MARKET: "1", OrderType.LIMIT: "2", OrderType.STOP: "3", OrderType.STOP_LIMIT: "4"}
DURATIONS = {
    TimeInForce.DAY: "0",
    TimeInForce.GTC: "1",
    TimeInForce.IOC: "3",
    TimeInForce.FOK: "4",
    TimeInForce.GTD: "6",
}
_ALL_ORDERS, _ALL_SECURITIES, _LIST_SECURITIES = "7", "4", "3"


class Outgoing:
    def __init__(self, settings: FixSettings, symbols: Symbols, schedule: Schedule) -> None:
        self._settings = settings
        self._symbols = symbols
        self._schedule = schedule
        self._rewrite = settings.bundle.rewrite
        self._order_fields = settings.order_fields
        self._omitted, self._added = settings.omit_fields, settings.message_fields
        self._usual = TimeInForce(settings.default_time_in_force) if settings.default_time_in_force else None

    def check(self, request: PlaceOrder) -> None:
        """Raises NotSentError for an order that the broker cannot be given."""
        settings, lasts = self._settings, request.time_in_force
        for name, asked, known in (
            ("type", request.type, settings.order_types),
            ("time_in_force", lasts, settings.times_in_force),
        ):
            if asked is not None and asked not in known:
                raise NotSentError(f"{name}: this broker takes {', '.join(known)}, not {asked}", ErrorCode.UNSUPPORTED)
        if lasts is TimeInForce.BOOK_OR_CANCEL and request.price is None:
            raise NotSentError("time_in_force: book_or_cancel needs a price", ErrorCode.INVALID_REQUEST)
        self._symbols.require_ours(request.symbol)
        if self._rewrite:
            self.new_order(request, request.client_order_id)

    def new_order(self, request: PlaceOrder, cl_ord_id: str) -> Body:
        fields = self._with_terms({Tag.CL_ORD_ID: cl_ord_id}, request, request.price, request.quantity)
        return self._instruction(MsgType.NEW_ORDER_SINGLE, fields, None)

    def replace(self, order: Order, new: str, old: str, price: Decimal | None, quantity: Decimal | None) -> Body:
        if order.side is None or order.type not in TYPES:
            raise NotSentError("the broker has not given the order's side or type", ErrorCode.CONFLICT)
        if order.time_in_force not in (None, TimeInForce.BOOK_OR_CANCEL, *DURATIONS):
            raise NotSentError("the order has a time in force from a later release", ErrorCode.CONFLICT)
        fields = self._with_terms(self._names(order, new, old), order, price, quantity)
        return self._instruction(MsgType.ORDER_REPLACE_REQUEST, fields, order)

    def cancel(self, order: Order, new: str, old: str) -> Body:
        fields = {**self._names(order, new, old), **self._subject(order), Tag.TRANSACT_TIME: _now()}
        return self._instruction(MsgType.ORDER_CANCEL_REQUEST, {**fields, **_size(order, order.quantity)}, order)

    def order_status(self, order: Order, cl_ord_id: str, request_id: str) -> Body:
        fields = {Tag.ORDER_ID: order.venue_order_id, Tag.CL_ORD_ID: cl_ord_id}
        fields[Tag.ORD_STATUS_REQ_ID] = None if self._settings.version == "4.2" else request_id
        return self._body(MsgType.ORDER_STATUS_REQUEST, {**fields, **self._subject(order)})

    def mass_status(self, request_id: str) -> Body:
        fields = {Tag.MASS_STATUS_REQ_ID: request_id, Tag.MASS_STATUS_REQ_TYPE: _ALL_ORDERS}
        return self._body(MsgType.MASS_STATUS_REQUEST, {**fields, Tag.ACCOUNT: self._settings.account})

    def positions(self, request_id: str) -> Body:
        day = self._schedule.trading_day(time.time())
        fields = {
            Tag.POS_REQ_ID: request_id,
            Tag.POS_REQ_TYPE: "0",
            Tag.ACCOUNT: self._settings.account,
            Tag.ACCOUNT_TYPE: "1",
            Tag.CLEARING_BUSINESS_DATE: f"{day[0] if day else datetime.now(UTC):%Y%m%d}",
            Tag.TRANSACT_TIME: _now(),
        }
        return self._body(MsgType.POSITIONS_REQUEST, fields)

    def instruments(self, request_id: str) -> Body:
        if self._settings.version == "4.2":
            kind, asked = MsgType.SECURITY_DEFINITION_REQUEST, {Tag.SECURITY_REQUEST_TYPE: _LIST_SECURITIES}
        else:
            kind, asked = MsgType.SECURITY_LIST_REQUEST, {Tag.SECURITY_LIST_REQUEST_TYPE: _ALL_SECURITIES}
        return self._body(kind, {Tag.SECURITY_REQ_ID: request_id, **asked})

    def market_data(self, request_id: str, symbol: str, entries: str, depth: int, *, incremental: bool | None) -> Body:
        """`entries` has a character for each MDEntryType. With `incremental` None, it ends the subscription."""
        fields = {
            Tag.MD_REQ_ID: request_id,
            Tag.SUBSCRIPTION_REQUEST_TYPE: "2" if incremental is None else "1",
            Tag.MARKET_DEPTH: str(depth),
            Tag.MD_UPDATE_TYPE: None if incremental is None else str(int(incremental)),
        }
        kind, body = self._body(MsgType.MARKET_DATA_REQUEST, fields)
        body += [(Tag.NO_MD_ENTRY_TYPES, str(len(entries))), *((Tag.MD_ENTRY_TYPE, entry) for entry in entries)]
        return kind, [*body, (Tag.NO_RELATED_SYM, "1"), *self._symbols.fields(symbol).items()]

    def _names(self, order: Order, new: str, old: str) -> _Fields:
        return {Tag.ORIG_CL_ORD_ID: old, Tag.ORDER_ID: order.venue_order_id, Tag.CL_ORD_ID: new}

    def _subject(self, order: Order | PlaceOrder) -> _Fields:
        instrument = self._symbols.fields(order.symbol) if order.symbol else {}
        return {Tag.ACCOUNT: self._settings.account, **instrument, Tag.SIDE: SIDES[order.side] if order.side else None}

    def _with_terms(
        self, fields: _Fields, order: Order | PlaceOrder, price: Decimal | None, quantity: Decimal | None
    ) -> _Fields:
        asked, kind = order.time_in_force, order.type
        passive = asked is TimeInForce.BOOK_OR_CANCEL
        lasts = asked if asked and not passive else None if kind is OrderType.MARKET else self._usual
        fields |= self._subject(order)
        fields[Tag.HANDL_INST] = "1"
        fields[Tag.EXEC_INST] = "6" if passive else None
        fields[Tag.TRANSACT_TIME] = _now()
        fields |= _size(order, quantity)
        fields[Tag.ORD_TYPE] = TYPES[kind] if kind else None
        fields[Tag.PRICE] = _text(price)
        fields[Tag.STOP_PX] = _text(order.stop_price)
        fields[Tag.TIME_IN_FORCE] = DURATIONS[lasts] if lasts else None
        fields[Tag.MAX_FLOOR] = _text(order.visible_quantity)
        if order.expire_date and self._settings.expiry == "date":
            fields[Tag.EXPIRE_DATE] = order.expire_date.isoformat().replace("-", "")
        elif order.expire_date:
            fields[Tag.EXPIRE_TIME] = format_timestamp(int(self._schedule.end_of(order.expire_date)) * SECOND)[:-4]
        for tag, value in self._order_fields.items():
            # ExecInst is a list, so a setting must not take the place of what the caller asked.
            fields[tag] = f"6 {value}" if passive and tag == Tag.EXEC_INST and "6" not in value.split() else value
        return fields

    def _instruction(self, kind: str, fields: _Fields, order: Order | None) -> Body:
        if self._rewrite:
            return self._body(*self._rewrite(kind, {tag: value for tag, value in fields.items() if value}, order))
        return self._body(kind, fields)

    def _body(self, kind: str, fields: Mapping[str, str | None]) -> Body:
        omitted = self._omitted.get(kind, ())
        if extra := self._added.get(kind):
            fields = {**fields, **extra}
        return kind, [(tag, value) for tag, value in fields.items() if value and tag not in omitted]


def _size(order: Order | PlaceOrder, quantity: Decimal | None) -> _Fields:
    return {Tag.CASH_ORDER_QTY: _text(order.cash_quantity)} if quantity is None else {Tag.ORDER_QTY: plain(quantity)}


def _text(number: Decimal | None) -> str | None:
    return None if number is None else plain(number)


def _now() -> str:
    return format_timestamp(time.time_ns())
