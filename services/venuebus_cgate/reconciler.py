"""The account's order logs together, and what follows from their being complete: what they lack, and what they omit."""

import asyncio
import contextlib
import time
from collections.abc import Callable
from math import inf
from operator import attrgetter

from venuebus.adapters import Context, Desk, Evidence, Report
from venuebus.errors import RequestError, StoreError, VenueError
from venuebus.models import ErrorCode, Order, OrderState
from venuebus_cgate import names
from venuebus_cgate.awaited import Awaited
from venuebus_cgate.config import CgateSettings
from venuebus_cgate.days import Days
from venuebus_cgate.normalize import tags
from venuebus_cgate.normalize.reference import Index
from venuebus_cgate.normalize.tags import GAVE_UP, NOT_IN_LOG
from venuebus_cgate.order_log import OrderLog

SETTLE_SECONDS = 5.0
"""How far the log's clock must get past a move or cancel that was given up on, to show that it was not executed."""
PATIENCE = 2
"""How long the log may owe a row before it is opened again, in multiples of `venue_lag`."""
SAVE_SECONDS = 1.0
_POLL_SECONDS = 0.02
_session: Callable[[OrderLog], int] = attrgetter("session")


class Reconciler:
    def __init__(
        self,
        context: Context,
        settings: CgateSettings,
        desk: Desk,
        account: str,
        index: Index,
        changed: Callable[[], None],
    ) -> None:
        self.awaited = Awaited(context)
        self._days = Days(desk, self.awaited, settings.venue_lag)
        self._context = context
        self._settings = settings
        self._desk = desk
        self._account = account
        self._index = index
        self._changed = changed
        self._logs: dict[names.Aliases, OrderLog] = {}
        self._clock: float | None = None
        self._silent_since: dict[tuple[str, str], float] = {}
        """By order and its GAVE_UP: that moment, or the time of the first heartbeat after it if that is later."""
        self.arrange()

    @property
    def logs(self) -> list[OrderLog]:
        return list(self._logs.values())

    @property
    def ready(self) -> bool:
        """Whether the desk is up to date with every log."""
        return all(log.reconciled and log.current for log in self._logs.values())

    @property
    def session(self) -> int:
        """The latest that any log has named."""
        return max(map(_session, self._logs.values()))

    @property
    def trouble(self) -> str | None:
        """Why the news of an order would not arrive, although the logs are open."""
        for log in self._logs.values():
            if log.pulse.trouble:
                return f"{log.stream.name}: {log.pulse.trouble}"
        if (session := self._index.session) and self._days.is_behind(session, self.session):
            return f"the order log is in session {self.session}, and REFDATA still in {session.id}"
        if unlogged := self.awaited.unlogged:
            streams = ", ".join(log.stream.name for log in self._logs.values())
            return f"the exchange took {min(unlogged)}, but {streams} does not show it; check partitions and account"
        return None

    def arrange(self) -> None:
        """Follow the session and the partitions that REFDATA names now."""
        for log in self._logs.values():
            log.clearing.note_session(self._index.session)
        first = next(iter(self._logs.values()), None)
        opened = first.stream.name if first and first.online else None
        wanted = names.order_logs(self._settings, self._index.partitions, opened)
        if wanted != list(self._logs):
            self._logs = {aliases: self._logs.get(aliases) or self._open(aliases) for aliases in wanted}

    def review(self) -> None:
        """Cheap unless there is something to do."""
        logs, afresh, listed, clock = self._logs.values(), False, [], inf
        for log in logs:
            if not log.at_rest:
                return
            afresh |= not log.reconciled
            listed.append(log.ready_session or log.session)
            clock = min(clock, log.clock or 0)
        if afresh:
            self._reconcile(min(log.asked_at for log in logs))
        self._days.turn(self._index.session, self.session, min(listed), afresh=afresh)
        if clock and clock != self._clock:
            self._clock = clock
            self._reopen_untouched(clock)
        if afresh:
            for log in logs:
                log.reconciled = True
                log.note_safe_point()
            self._changed()

    async def look_again(self) -> None:
        """The logs tell of every order unasked. So it is enough that they are current, and owe no cancel."""
        while True:
            if behind := next((log for log in self._logs.values() if log.reason), None):
                raise RequestError(ErrorCode.UNAVAILABLE, f"{behind.stream.name} is not current: {behind.reason}")
            if all(log.reconciled for log in self._logs.values()) and not self.awaited.cancelled:
                return
            await asyncio.sleep(_POLL_SECONDS)

    async def maintain(self) -> None:
        """For the whole term. Apart from the listeners, so that a slow journal never holds up a report."""
        while True:
            await asyncio.sleep(SAVE_SECONDS)
            with contextlib.suppress(StoreError, VenueError):
                self._name_orders()
                await self.save()

    def watch(self) -> None:
        """Call several times a second. A log that owes a row is opened again, which shows whether it has one."""
        awaited, now = self.awaited, time.monotonic()
        awaited.unlogged = {name for name in awaited.unlogged if (order := self._desk.get(name)) and order.state.live}
        overdue = now - (awaited.oldest or now) > PATIENCE * self._settings.venue_lag
        if overdue and all(log.reconciled for log in self._logs.values()):
            for log in self._logs.values():
                log.reopen()
        with contextlib.suppress(VenueError):
            self.review()
            unsure = any(log.clearing.under_way or not (log.at_rest and log.current) for log in self._logs.values())
            self._days.end_withdrawn(self._index.session, unsure=unsure)

    async def save(self) -> None:
        for log in self.logs:
            log.note_safe_point()
            await log.save()

    def _open(self, aliases: names.Aliases) -> OrderLog:
        return OrderLog(
            self._context,
            self._desk,
            self._account,
            aliases,
            self._index,
            self.awaited,
            changed=self._changed,
            committed=self.review,
            lost=self._doubt,
        )

    def _doubt(self, log: OrderLog, spreads: bool | None) -> None:
        elsewhere = {isin_id for other in self._logs.values() if other is not log for isin_id in other.instruments}
        cancelled = filter(None, map(self._desk.get, self.awaited.cancelled))
        self.awaited.doubted |= {
            order.client_order_id
            for order in (*self._desk.live(), *cancelled)
            if order.venue_order_id
            and spreads in (None, tags.is_spread(order))
            and tags.isin_id(order) not in elsewhere
        }

    def _reconcile(self, asked: float) -> None:
        """The logs are complete up to `asked`, so an order that they have not ended is working."""
        awaited, desk = self.awaited, self._desk
        due = time.monotonic() - PATIENCE * self._settings.venue_lag
        unlogged = {name for name, since in awaited.placed.items() if since < min(asked, due)}
        for name in awaited.doubted & awaited.cancelled.keys():
            awaited.set_aside(name)
        for name in [name for name, since in awaited.cancelled.items() if since < min(asked, due)]:
            del awaited.cancelled[name]
            if (order := desk.get(name)) and order.state is OrderState.CANCELLED:
                reason = "the exchange acknowledged a cancel, but its order log still has the order working"
                desk.report(order, Report(evidence=Evidence.SEQUENCED, state=OrderState.OPEN, reason=reason))
        for order in desk.live():
            if (name := order.client_order_id) in awaited.doubted or name in unlogged:
                reason = f"the exchange's order log {'never had' if name in unlogged else 'no longer has'} this order"
                desk.report(
                    order, Report(state=OrderState.UNKNOWN, reason=reason, refs={NOT_IN_LOG: order.venue_order_id})
                )
            elif _may_reopen(order):
                self._reopen(order)
        awaited.placed = {name: since for name, since in awaited.placed.items() if name not in unlogged}
        awaited.unlogged |= unlogged
        awaited.doubted.clear()
        traded = {tags.isin_id(order) for order in desk.live()}
        for log in self._logs.values():
            log.instruments &= traded

    def _name_orders(self) -> None:
        """Give a symbol to the orders that came before their instrument did, even if they have ended since."""
        live = {order.client_order_id for order in self._desk.live() if order.symbol is None}
        for log in self._logs.values():
            nameless = log.tracker.nameless
            for name in nameless | live:
                order = self._desk.get(name)
                if order and (symbol := self._index.name(tags.isin_id(order) or 0, tags.session(order))):
                    order = self._desk.report(order, Report(symbol=symbol))
                (nameless.add if order and not order.symbol else nameless.discard)(name)

    def _reopen_untouched(self, clock: float) -> None:
        """Silence alone proves nothing, since the log may be stuck or behind. A heartbeat shows how far it has got.

        Both clocks must have passed the instruction: ours exposes a log that lags, and theirs covers ours being slow.
        """
        before, self._silent_since = self._silent_since, {}
        for order in self._desk.live():
            if _may_reopen(order) and (gave_up := tags.ref(order, GAVE_UP)):
                key = order.client_order_id, gave_up
                since = self._silent_since[key] = before.get(key, max(clock, int(gave_up) / 1e9))
                if clock >= since + SETTLE_SECONDS:
                    self._reopen(order)

    def _reopen(self, order: Order) -> None:
        self._desk.report(order, Report(state=OrderState.OPEN, refs={GAVE_UP: None}))


def _may_reopen(order: Order) -> bool:
    """Whether an unknown order is working, provided that the log is complete and has not ended it."""
    placed = bool(order.venue_order_id) and tags.rests(order)
    return order.state is OrderState.UNKNOWN and placed and tags.ref(order, NOT_IN_LOG) is None
