"""Reads the account's lists: to reconcile, to settle orders whose reply was lost, and in case a push is."""

import asyncio
import contextlib
import time
from array import array
from collections.abc import Sequence
from datetime import datetime, timedelta, timezone

from venuebus.adapters import Context, Desk, Evidence, Report
from venuebus.errors import RequestError, StoreError
from venuebus.models import ErrorCode, Order, OrderState, TimeInForce
from venuebus_opend import markets, messages
from venuebus_opend.account import AccountAccess
from venuebus_opend.config import OpendSettings
from venuebus_opend.gateway import Gateway
from venuebus_opend.markets import DAY
from venuebus_opend.messages import MalformedError, Protocol
from venuebus_opend.normalize import orders, replies
from venuebus_opend.normalize.orders import Row
from venuebus_opend.tracking import Tracker

SOON = 0.2
"""The pause between two rounds while something waits for its outcome."""
_HISTORY = 90 * DAY
_SHORTEST_LIFE = markets.HOUR
"""So that neither a slow list nor a clock ends an order that was placed about the time of the close."""
_HONG_KONG = timezone(timedelta(hours=8))
_ROWS_A_TURN = 200
_PATIENCE_LAGS = 2
_LAPSING = (None, TimeInForce.DAY, TimeInForce.IOC, TimeInForce.FOK, TimeInForce.GTD)
_NEVER_LISTED = "neither Futu's list nor its history has an order with this remark, so it seems not to have arrived"
_UNLISTED = "Futu's lists no longer have it"
_NO_HISTORY = "its trading day is over, and Futu's history cannot be read to learn whether any more of it traded"


class Poller:
    def __init__(
        self,
        context: Context,
        settings: OpendSettings,
        desk: Desk,
        gateway: Gateway,
        account: AccountAccess,
        tracker: Tracker,
    ) -> None:
        self._context = context
        self._settings = settings
        self._desk = desk
        self._gateway = gateway
        self._account = account
        self._tracker = tracker
        self._round = asyncio.Lock()
        self._woken = asyncio.Event()
        self._doubted = True
        self._fresh_as_of = 0.0
        self._seen = array("q")
        """The hashes of the last list's rows. To keep a live order's row would take more than the order does."""
        self._ended: dict[bytes, tuple[Row, str]] = {}
        """Those of its rows that have ended, with whose order each is."""
        self._fill_rows: set[bytes] = set()

    def doubt(self) -> None:
        """Look soon, and ask Futu itself if its limit allows."""
        self._doubted = True
        self._woken.set()

    def hurry(self) -> None:
        """Look soon. OpenD's cache will do."""
        self._woken.set()

    async def pause(self) -> None:
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(self._settings.poll_interval):
                await self._woken.wait()
                await asyncio.sleep(SOON)
        self._woken.clear()

    async def look_again(self) -> None:
        """A round on Futu's own list, as soon as its limit allows."""
        began = self._desk.now()
        while True:
            self._doubted = True
            await self.poll()
            if self._fresh_as_of >= began:
                return
            await asyncio.sleep(max(SOON, self._account.wait(Protocol.ORDERS)))

    async def find(self, remark: str) -> None:
        """Report the rows with this remark, from Futu's own list if its limit allows. Can raise RequestError."""
        asked, mark = self._desk.now(), remark.encode()
        answer, _ = await self._account.read(Protocol.ORDERS, doubted=True)
        try:
            for data in answer.rows:
                if mark in data and (row := self._parse(data)).remark == remark:
                    async with self._tracker.turn:
                        await self._tracker.listed(row, asked)
        except (MalformedError, StoreError) as error:
            raise _unusable(error) from None

    async def poll(self, *, ended: bool = True) -> bool:
        """One round, and whether the list was Futu's own. Raises RequestError if there is no list to go by.

        Without `ended`, it leaves the orders that are over on both sides, each of which costs a look in the journal.
        """
        async with self._round:
            expected = [order for order in self._desk.live() if order.state is not OrderState.PENDING]
            doubted, self._doubted = self._doubted, False
            doubted = doubted or any(order.state is OrderState.UNKNOWN for order in expected)
            expected += self._desk.to_check()
            asked, fresh = self._desk.now(), False
            try:
                answer, fresh = await self._account.read(Protocol.ORDERS, doubted=doubted)
                await self._take_list(replies.rows(answer), expected, asked, fresh=fresh, ended=ended)
                self._fresh_as_of = asked if fresh and ended else self._fresh_as_of
            except (MalformedError, StoreError) as error:
                raise _unusable(error) from None
            finally:
                self._doubted = self._doubted or (doubted and not fresh)
            return fresh

    async def _take_list(
        self, rows: Sequence[bytes], expected: list[Order], asked: float, *, fresh: bool, ended: bool
    ) -> None:
        marks = {mark for order in expected for mark in (order.client_order_id, order.venue_order_id)}
        wanted, before = {order.client_order_id for order in expected}, set(self._seen)
        seen, over, unreadable = array("q"), {}, set()
        present: set[str] = set()
        strays: list[Row] = []
        """Rows that went to another order than the one that their remark names."""
        if not self._settings.paper and (fresh or not before.issuperset(map(hash, rows))):
            await self._read_fills(doubted=fresh)
        for count, data in enumerate(rows, start=1):
            if count % _ROWS_A_TURN == 0:
                await asyncio.sleep(0)
            last = self._ended.get(data)
            if (row := last[0] if last else self._read(data, quietly=hash(data) in before)) is None:
                unreadable.add(data)
                seen.append(hash(data))
                continue
            live = row.report.state and row.report.state.live
            if last and last[1] not in wanted and self._is_settled(*last):
                name = last[1]
            elif ended or live or not marks.isdisjoint((row.remark, *row.ids)):
                async with self._tracker.turn:
                    name = (await self._tracker.listed(row, asked)).client_order_id
            else:
                continue
            seen.append(hash(data))
            present.add(name)
            if not live:
                over[data] = row, name
            if row.remark != name and row.remark in wanted:
                strays.append(row)
        self._seen, self._ended = seen, over
        if unreadable:
            message = f"{len(unreadable)} rows of the order list cannot be read, so those orders may be out of date"
            self._context.status.alert("unreadable_orders", message, degrades=True)
            return
        self._context.status.clear("unreadable_orders")
        if missing := [order for order in expected if order.client_order_id not in present]:
            await self._look_for(missing, strays, asked, fresh=fresh)

    def _is_settled(self, row: Row, name: str) -> bool:
        """Whether an ended row that has not changed can be skipped: the order has ended too, with its total."""
        order, report = self._desk.get(name), row.report
        if self._tracker.fills.unsettled(row.ids):
            return False
        return order is None or (not order.state.live and report.filled_quantity in (None, order.filled_quantity))

    def _parse(self, data: bytes) -> Row:
        return orders.order(messages.row("Order", data), self._account.chosen.home)

    def _read(self, data: bytes, *, quietly: bool) -> Row | None:
        try:
            row = self._parse(data)
        except MalformedError as error:
            row, complaints = None, (f"a row of the order list is unusable: {error}",)
        for complaint in () if quietly else row.complaints if row else complaints:
            self._context.faults.report(complaint, data)
        return row

    async def _read_fills(self, *, doubted: bool) -> None:
        """Without them the orders' totals still count, so a failure costs only the fills' ids."""
        try:
            async with asyncio.timeout(self._settings.query_timeout / 6):
                rows = replies.rows((await self._account.read(Protocol.FILLS, doubted=doubted))[0])
        except (RequestError, MalformedError, TimeoutError):
            return
        executions = []
        for data in rows:
            try:
                if data not in self._fill_rows:
                    executions.append(orders.execution(messages.row("Fill", data), self._account.chosen.home))
            except MalformedError as error:
                self._context.faults.report(f"a row of the fill list is unusable: {error}", data)
        self._fill_rows = set(rows)
        async with self._tracker.turn:
            for execution in sorted(executions, key=lambda each: each.ts_traded or 0):
                self._tracker.fills.note(execution, pushed=False)

    async def _look_for(self, missing: list[Order], strays: list[Row], asked: float, *, fresh: bool) -> None:
        """The list has today's orders. One that it lacks may have ended on an earlier day."""
        for order in missing:
            if not (order.state.live or order.inferred or order.resolved):
                self._desk.report(order, Report(evidence=Evidence.ABSENCE, as_of=asked, state=OrderState.UNKNOWN))
        missing = [order for order in missing if order.state.live or order.inferred or order.resolved]
        if not fresh:
            # The cache proves no absence. An ending that is due its check needs only the history.
            self._doubted = self._doubted or any(order.state.live for order in missing)
            missing = [order for order in missing if not order.state.live]
        if not (missing and self._account.take_turn(Protocol.ORDER_HISTORY)):
            return
        history, whole = await self._read_history(missing)
        found = await self._take_history(history, missing, asked)
        rows = [*history, *strays]
        for stale in missing:
            order = self._desk.get(stale.client_order_id) or stale
            if self._is_over(order):
                # An inferred ending is checked again, so the history can still bring its fills.
                gone = _absence(asked, OrderState.CLOSED, _NO_HISTORY)
                if not whole:
                    self._desk.report(order, gone)
                elif self._desk.believes(order, gone):
                    self._desk.lapse(order)
            elif order.client_order_id in found:
                continue
            elif order.venue_order_id:
                self._desk.report(order, _absence(asked, OrderState.UNKNOWN, _UNLISTED))
            elif whole and self._is_overdue(order, asked) and not self._tracker.has_lookalike(order, rows):
                self._desk.report(order, _absence(asked, OrderState.CLOSED, _NEVER_LISTED))

    async def _read_history(self, missing: list[Order]) -> tuple[list[Row], bool]:
        """The rows that can be read, and whether those are all."""
        now = self._gateway.now()
        begin = max(min(order.ts_placed or min(order.ts_created, now) for order in missing) - DAY, now + DAY - _HISTORY)
        span = {"beginTime": _spelt(begin), "endTime": _spelt(now + DAY)}
        try:
            sent = replies.rows(await self._account.ask(Protocol.ORDER_HISTORY, filterConditions=span))
        except (RequestError, MalformedError):
            return [], False
        rows = [row for data in sent if (row := self._read(data, quietly=True))]
        return rows, len(rows) == len(sent)

    async def _take_history(self, rows: list[Row], missing: list[Order], asked: float) -> set[str]:
        """The orders that it has."""
        named = {order.venue_order_id: order for order in missing if order.venue_order_id}
        by_remark = {order.client_order_id: order for order in missing}
        found = set()
        for row in rows:
            report, order = row.report, named.get(row.ids[0]) or named.get(row.ids[-1])
            if order is None and not ((order := by_remark.get(row.remark)) and self._tracker.is_ours(order, row)):
                continue
            # A history may go on calling a lapsed order working. Then only its fills are news.
            working = report.state is not None and report.state.live
            if not (working and self._is_over(order) and report.filled_quantity == order.filled_quantity):
                async with self._tracker.turn:
                    found.add((await self._tracker.listed(row, asked)).client_order_id)
        return found

    def _is_over(self, order: Order) -> bool:
        """Whether its last day has ended. One that waits for the next opening is still in the list."""
        if (market := markets.market_of(order.symbol)) is None or order.time_in_force not in _LAPSING:
            return False
        if order.time_in_force is TimeInForce.GTD:
            return order.expire_date is not None and market.close_of(order.expire_date) < self._gateway.now()
        placed = order.ts_placed or order.ts_created
        return max(market.first_close_after(placed), placed + _SHORTEST_LIFE) < self._gateway.now()

    def _is_overdue(self, order: Order, asked: float) -> bool:
        """Whether a list would have it by now, had it arrived at the last moment or as OpenD's link came back."""
        sent = time.monotonic() - (time.time_ns() - order.ts_created) / 1e9
        latest = max(sent + self._settings.order_timeout, self._gateway.trading.up_since)
        return asked - latest > _PATIENCE_LAGS * self._settings.venue_lag


def _absence(asked: float, state: OrderState, reason: str) -> Report:
    return Report(evidence=Evidence.ABSENCE, as_of=asked, state=state, reason=reason)


def _unusable(error: Exception) -> RequestError:
    return RequestError(ErrorCode.UNAVAILABLE, f"the list of orders cannot be used: {error}")


def _spelt(moment: int) -> str:
    return f"{datetime.fromtimestamp(moment // 10**9, _HONG_KONG):%Y-%m-%d %H:%M:%S}"
