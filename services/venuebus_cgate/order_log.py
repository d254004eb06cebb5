"""Follows the account's orders in the TRADE stream, on a listener of its own, and reports them to the desk."""

import asyncio
from collections.abc import Callable
from typing import Any

from venuebus.errors import StoreError
from venuebus.models import Message, Order, OrderState
from venuebus.models.scalars import Int64
from venuebus.orders.desk import Desk, external_id
from venuebus.orders.journal import VENUE_ID
from venuebus.orders.transitions import Report
from venuebus.runtime.adapter import Context
from venuebus_cgate.codec import Layout, Row, SchemeError
from venuebus_cgate.config import StreamSettings
from venuebus_cgate.follower import Follower, Point
from venuebus_cgate.normalize import orders
from venuebus_cgate.normalize.orders import ADDED, CANCELLED, COMMENT, MOVED_FROM, LogRow
from venuebus_cgate.normalize.view import SIDES, Symbols, bind

TABLE = "orders_log"
STATE_KEY = "cgate.order_log"
NOT_IN_LOG = "the exchange's order log no longer has this order"
ROWS_PER_TURN = 32


class Checkpoint(Message):
    """The journal has every report up to here."""

    account: str
    life: Int64
    revision: Int64


class OrderLog(Follower):
    def __init__(
        self, context: Context, desk: Desk, account: str, symbols: Symbols, changed: Callable[[], None]
    ) -> None:
        super().__init__(context, StreamSettings(name="FORTS_TRADE_REPL", tables=[TABLE]), "orders", changed)
        self._desk = desk
        self._account = account
        self._symbols = symbols
        self._pick: Callable[[Row], tuple[Any, ...]] = tuple
        self._saved: Checkpoint | None = None
        self._safe: Checkpoint | None = None
        self._moving: dict[tuple[int, int], tuple[Order, str]] = {}
        """By instrument and side: the order whose leg a move has cancelled, until the new leg is added."""
        self._earlier_legs: dict[str, Order] = {}
        """While the log is read again: the leg that it has got to, of each order that has moved on since."""
        self._unconfirmed: set[str] = set()
        """Orders whose rows we may have missed, until a row shows that the log still has them."""

    async def starting_point(self) -> Point | None:
        self._moving.clear()
        self._earlier_legs.clear()
        if self._safe is None:
            self._safe = self._saved = await self.context.state.load(STATE_KEY, Checkpoint)
        if self._safe is None or self._safe.account != self._account:
            return None
        return Point(self._safe.life, {TABLE: self._safe.revision})

    async def opened(self, resumed: bool) -> None:
        self._pick = bind({TABLE: orders.LOG}, self.tables)[TABLE]

    async def reset(self) -> None:
        self._moving.clear()
        self._earlier_legs.clear()
        self._doubt_all()

    async def clear(self, table: Layout, below: int | None) -> None:
        if not self.online and (below is None or below > self.point.revisions.get(TABLE, 0) + 1):
            self._doubt_all()
        self._reached_commit()

    async def rows(self, blocks: list[tuple[Layout, list[Row]]], ts_recv: int) -> None:
        for table, rows in blocks:
            for count, cells in enumerate(rows if table.name == TABLE else (), 1):
                row = LogRow(*self._pick(cells))
                if row.account == self._account and row.deleted in ("0", None):
                    try:
                        await self._take(row)
                    except (ValueError, TypeError, ArithmeticError):
                        # Not skipped: going on without it could call an order open that is not.
                        raise SchemeError(f"revision {row.revision} of {TABLE} lacks an id or an amount") from None
                if not count % ROWS_PER_TURN:
                    await asyncio.sleep(0)
        self._reached_commit()

    async def caught_up(self) -> None:
        """Reconciles: the log is complete up to now, so an order that it has not ended is working."""
        for order in self._desk.live():
            if order.client_order_id in self._unconfirmed:
                self._desk.report(order, Report(state=OrderState.UNKNOWN, reason=NOT_IN_LOG))
            elif order.state is OrderState.UNKNOWN and order.venue_order_id and order.reason != NOT_IN_LOG:
                self._desk.report(order, Report(state=OrderState.OPEN))
        self._unconfirmed.clear()
        self._earlier_legs.clear()
        self._reached_commit()

    async def keep_checkpoint(self) -> None:
        """For the whole term. Apart from the listener, so that a slow journal never holds up a report."""
        while True:
            await asyncio.sleep(1)
            try:
                await self.save()
            except StoreError:
                continue

    async def save(self) -> None:
        if (safe := self._safe) and safe != self._saved:
            await self._desk.stored()
            await self.context.state.save(STATE_KEY, safe, patient=False)
            self._saved = safe

    def _doubt_all(self) -> None:
        self._unconfirmed = {order.client_order_id for order in self._desk.live() if order.venue_order_id}

    def _reached_commit(self) -> None:
        if not self.whole:
            return
        # Not during a snapshot, whose transactions are not the exchange's own.
        while self.online and self._moving:
            self._end_move(*self._moving.popitem()[1])
        if self.point.life is not None and not (self._moving or self._earlier_legs or self._unconfirmed):
            revision = self.point.revisions.get(TABLE, 0)
            self._safe = Checkpoint(account=self._account, life=self.point.life, revision=revision)

    def _end_move(self, order: Order, leg: str) -> None:
        if (self._desk.get(order.client_order_id) or order).venue_order_id == leg:
            self._desk.report(order, Report(state=OrderState.CANCELLED, reason="a move left nothing of it"))

    async def _take(self, row: LogRow) -> None:
        symbol, place = self._symbols.get(row.isin_id), (row.isin_id, row.direction)
        moved = self._moving.pop(place, None) if row.action == ADDED and row.moves else None
        order = await self._identify(row, symbol, moved[0] if moved else None)
        if moved and (order is None or order.client_order_id != moved[0].client_order_id):
            self._moving[place] = moved
        if order is None:
            side = SIDES.get(row.direction)
            order = self._desk.report_external(row.order_id, orders.first_report(row), symbol=symbol, side=side)
        order = self._desk.get(order.client_order_id) or order
        self._unconfirmed.discard(order.client_order_id)
        if report := orders.report(order, row):
            order = self._desk.report(order, report)
        elif row.action == ADDED:
            self._earlier_legs[row.order_id] = order
        elif row.action == CANCELLED:
            self._earlier_legs.pop(row.order_id, None)
        if row.action == CANCELLED and row.moves:
            if earlier := self._moving.get(place):
                self._end_move(*earlier)
            self._moving[place] = order, row.order_id

    async def _identify(self, row: LogRow, symbol: str | None, moved: Order | None) -> Order | None:
        """Memory first, since the journal costs a round trip."""
        desk = self._desk
        if order := desk.match(row.order_id) or self._earlier_legs.get(row.order_id):
            return order
        tagged = bool(row.ext_id and row.comment)
        if tagged and (order := desk.match(row.comment or "", COMMENT)) and orders.is_ours(order, row, symbol):
            return order
        if moved:
            return moved
        if tagged and (order := await desk.find(row.comment or "", COMMENT)) and orders.is_ours(order, row, symbol):
            return order
        return (
            await desk.find(row.order_id, VENUE_ID)
            or await desk.find(row.order_id, MOVED_FROM)
            or await desk.fetch(external_id(row.order_id))
        )
