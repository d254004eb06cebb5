"""Runs a CGate source: its connections, the followers of its streams, and when it takes orders."""

import asyncio
import contextlib
import secrets
import time
from collections.abc import Coroutine, Mapping, Sequence
from typing import Any

from venuebus.adapters import Context, OrderTerm, SpreadLeg, TradingAdapter, first_of, layout
from venuebus.errors import ConfigError, LoginRefusedError, VenueError
from venuebus.models import AmendOrder, Book, CancelAll, Order, OrderState, PlaceOrder, Quote
from venuebus_cgate import binding, health, names
from venuebus_cgate.config import CgateSettings
from venuebus_cgate.connection import Link
from venuebus_cgate.feeds import Feeds, Reference
from venuebus_cgate.follower import Follower
from venuebus_cgate.gateway import Gateway
from venuebus_cgate.normalize import tags
from venuebus_cgate.order_log import STATE_KEY, Checkpoint, OrderLog
from venuebus_cgate.placing import Placer
from venuebus_cgate.queries import Queries
from venuebus_cgate.reconciler import Reconciler
from venuebus_cgate.replicator import Replicator
from venuebus_cgate.subscription import StreamLink
from venuebus_cgate.trading import Trader

WATCH_SECONDS = 0.25


class CgateAdapter(TradingAdapter[CgateSettings]):
    settings_model = CgateSettings
    exclusive_login = False
    terms = frozenset({OrderTerm.GTD, OrderTerm.ICEBERG})

    def __init__(self, settings: CgateSettings, context: Context) -> None:
        super().__init__(settings, context, trades=settings.account is not None)
        self._links: list[Link] = []
        self._taking_orders = False
        self._rearranged = asyncio.Event()
        self._feeds = feeds = Feeds(context, settings, self._review)
        feeds.arrange()
        if account := settings.account:
            self._gateway = Gateway(context, settings, account, self._review)
            self._logs = Reconciler(context, settings, self.desk, account, feeds.index, self._review)
            self._placer = Placer(self.desk, feeds.index, self._gateway, self._logs)
            self._trader = Trader(settings, self.desk, feeds.index, self._gateway, self._logs)
        self._followers = self._wanted()
        self._queries = Queries(context, feeds)

    def streams(self) -> list[layout.Stream]:
        return [*super().streams(), *([layout.replication(self.context.source)] if self._feeds.replicators else [])]

    async def start(self) -> None:
        await super().start()
        if self.trades:
            await self._logs.awaited.load()
            for name in self._logs.awaited.cancelled:
                await self.desk.fetch(name)
            if pacer := self._gateway.pacer:
                await pacer.allowance.load(self.context.state)

    async def run(self) -> None:
        settings, context = self.settings, self.context
        # The epoch keeps a successor's names apart from those of a leader that is frozen, or was killed.
        name = f"{context.source}_{context.lease.epoch}"
        streams = logs = StreamLink(settings, f"{name}s")
        links: list[Link] = [streams]
        jobs: list[Coroutine[Any, Any, object]] = []
        if account := settings.account:
            await self._bind(account)
            # Neither a command nor a fill may wait behind a busy stream.
            logs = StreamLink(settings, f"{name}o")
            links += [logs, self._gateway.connect(f"{name}c")]
            jobs.append(self._gateway.run())
        self._links = links
        try:
            await first_of(*(link.run() for link in links), *jobs, self._follow_all(streams, logs), self._watch())
        finally:
            self._links, self._taking_orders = [], False

    async def check_login(self) -> str:
        try:
            await asyncio.to_thread(binding.load, self.settings.library)
        except VenueError as error:
            raise ConfigError(str(error)) from None
        # The router holds the exchange login, and takes any number of connections that have names of their own.
        link = StreamLink(self.settings, f"check{secrets.token_hex(3)}")
        await first_of(link.run(), link.ready.wait())
        return "the library took the key and the router the connection; streams and the account were not tried"

    async def maintain(self) -> None:
        if self.trades:
            pacer = self._gateway.pacer
            pacing = [pacer.allowance.keep(self.context.state)] if pacer else []
            await first_of(super().maintain(), self._logs.maintain(), *pacing)

    async def finish(self) -> None:
        await super().finish()
        if self.trades:
            await self._logs.save()

    def prepare(self, request: PlaceOrder) -> Mapping[str, str]:
        return self._placer.prepare(request)

    async def send_order(self, request: PlaceOrder, order: Order) -> None:
        await self._placer.place(request, order)

    async def send_cancel(self, order: Order) -> None:
        await self._trader.cancel(order)

    async def send_amend(self, order: Order, request: AmendOrder) -> None:
        await self._trader.amend(order, request)

    async def send_cancel_all(self, request: CancelAll) -> None:
        await self._trader.cancel_all(request)

    def cancel_wait(self) -> float:
        return self._gateway.cancel_wait()

    async def look_again(self) -> None:
        await self._logs.look_again()

    def ends_with_day(self, order: Order) -> bool:
        """Only for an order whose session is not known. `days.py` judges the others by theirs."""
        return tags.session(order) is None and order.expire_date is None

    def fills_complete(self, order: Order) -> bool:
        """The log has every fill, if it had the order to the end."""
        logged = order.venue_order_id and not order.resolved and tags.ref(order, tags.NOT_IN_LOG) is None
        return order.state is not OrderState.CLOSED or bool(logged)

    def spread_legs(self, symbol: str) -> Sequence[SpreadLeg] | None:
        index = self._feeds.index
        return index.legs.get(symbol, None if symbol in index.spreads else ())

    async def fresh_price(self, symbol: str) -> Quote | Book | None:
        return await self._queries.fresh_price(symbol)

    async def _bind(self, account: str) -> None:
        earlier = await self.context.state.load(STATE_KEY, Checkpoint)
        if earlier and earlier.revisions is None:
            # A journal from before accounts were bound belongs to the account in its checkpoint.
            with contextlib.suppress(LoginRefusedError):
                await self.desk.bind_account(earlier.account, f"the account {earlier.account}")
        await self.desk.bind_account(account, f"the account {account}")

    def _wanted(self) -> list[Follower]:
        return [*self._feeds.viewers, *(self._logs.logs if self.trades else ())]

    async def _follow_all(self, streams: StreamLink, logs: StreamLink) -> None:
        running: dict[Follower, asyncio.Task[None]] = {}
        async with asyncio.TaskGroup() as tasks:
            while True:
                self._rearranged.clear()
                for follower in running.keys() - self._followers:
                    running.pop(follower).cancel()
                for follower in self._followers:
                    if follower not in running:
                        link = logs if isinstance(follower, OrderLog) else streams
                        running[follower] = tasks.create_task(self._follow(follower, link))
                await self._rearranged.wait()

    async def _follow(self, follower: Follower, link: StreamLink) -> None:
        stores_only = isinstance(follower, Replicator) and follower.view is None
        if not (stores_only or isinstance(follower, Reference)):
            while waiting := [one for one in self._feeds.references if not one.settled.is_set()]:
                await waiting[0].settled.wait()
        await follower.run(link)

    async def _watch(self) -> None:
        """Opens again a stream that has stopped. Outside trading hours, silence means nothing."""
        for link in self._links:
            await link.ready.wait()
        while True:
            now, session = time.monotonic(), self._feeds.index.session
            for follower in self._followers:
                if follower.traded:
                    partition = names.parse(follower.stream.name).partition
                    self._feeds.note_trade(partition, follower.traded, own=isinstance(follower, OrderLog))
                    follower.traded = None
                streaming = follower.online and follower.stream.mode != "snapshot"
                if not (streaming and session and session.phase == "trading"):
                    follower.pulse.excuse(now)
                elif follower.pulse.stuck(now):
                    follower.reopen()
            if self.trades:
                self._logs.watch()
            self._review()
            await asyncio.sleep(min(WATCH_SECONDS, self.settings.silence_timeout / 2))

    def _review(self) -> None:
        """Bring the listeners, the status, and whether orders are taken, into line with what is known."""
        self._feeds.arrange()
        if self.trades:
            self._logs.arrange()
        if (wanted := self._wanted()) != self._followers:
            self._followers = wanted
            self._rearranged.set()
        if not self._links or not all(link.ready.is_set() for link in self._links):
            return
        ready, hindered = True, False
        if self.trades:
            for code, reason, error_code in health.hindrances(self.settings, self._feeds, self._gateway, self._logs):
                self.desk.hinder(code, reason, error_code)
                hindered |= reason is not None
            ready = self._logs.ready and bool(self._feeds.index.ids) and self._gateway.trouble is None
            if ready != self._taking_orders:
                self._taking_orders = ready
                self.desk.open() if ready else self.desk.pause()
        gateway = self._gateway if self.trades else None
        health.show(self.context, self._feeds, self._followers, gateway, waiting=not (ready or hindered))
