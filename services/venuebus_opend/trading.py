"""Keeps the account ready for orders for as long as OpenD's trading link is up."""

import asyncio
from collections.abc import Callable

from venuebus.adapters import Context, Desk, first_of
from venuebus.errors import RequestError
from venuebus_opend import messages
from venuebus_opend.account import AccountAccess
from venuebus_opend.config import OpendSettings
from venuebus_opend.fees import Fees
from venuebus_opend.gateway import Gateway
from venuebus_opend.health import OrderHealth
from venuebus_opend.messages import Fields, Protocol
from venuebus_opend.normalize import orders
from venuebus_opend.polling import Poller
from venuebus_opend.sending import Sender
from venuebus_opend.tracking import Tracker

_CODE = "account_unready"
_FAILED_ROUNDS = 2


class Trading:
    def __init__(self, context: Context, settings: OpendSettings, desk: Desk, gateway: Gateway) -> None:
        self._context = context
        self._settings = settings
        self._desk = desk
        self._gateway = gateway
        self.account = account = AccountAccess(context, settings, gateway)
        self._fees = Fees(desk, account, settings.rate_limit.seconds / 3)
        self.tracker = Tracker(context, settings, desk, gateway, self._fees)
        self.poller = Poller(context, settings, desk, gateway, account, self.tracker)
        self._health = OrderHealth(context, desk, settings.venue_lag)
        self.sender = Sender(
            context, settings, desk, gateway, account, self.poller, self._health, self.tracker.receipts
        )
        self._bound = False
        """Whether the journal is known to be this account's, and the password has been taken."""
        self.tracker.doubt, self.tracker.found_ours = self.poller.doubt, self._health.worked
        gateway.password_changed = self._locked

    def pushed(self, protocol: int, push: Fields) -> None:
        if not (self._bound and (account := self.account.chosen).owns(push.header)):
            return
        if protocol == Protocol.FILL_PUSH:
            self.tracker.pushed(orders.execution(messages.row("Fill", push.row), account.home))
            return
        row = orders.order(messages.row("Order", push.row), account.home)
        for complaint in row.complaints:
            self._context.faults.report(complaint, push.row)
        self.tracker.pushed(row)

    async def run(self, tried: Callable[[], None]) -> None:
        """`tried` is called once orders are taken, or the status can say why they are not."""
        self._desk.hinder(_CODE, "the account's orders are being read")
        self._bound = False
        while True:
            try:
                await self._prepare()
                break
            except RequestError as error:
                self._desk.hinder(_CODE, f"the account is not ready: {error.message}")
                tried()
                await asyncio.sleep(self._settings.poll_interval)
        self._desk.hinder(_CODE, None)
        self._health.review()
        self._desk.open()
        tried()
        await first_of(self._keep_up(), *([] if self._settings.paper else [self._fees.run()]))

    async def _prepare(self) -> None:
        if not self._bound:
            account, _ = await self.account.find()
            label = f"the {account.environment} account {account.id}"
            await self._desk.bind_account(f"{account.environment} {account.id}", label)
            self.account.use(account)
            await self._unlock()
            self._bound = True
        await self._follow()
        self.poller.doubt()
        await self.poller.poll(ended=False)
        self.poller.hurry()

    async def _keep_up(self) -> None:
        failures = 0
        while True:
            await self.poller.pause()
            self._health.review()
            try:
                if await self.poller.poll() or failures:
                    # OpenD does not say when it has dropped us from its list of listeners.
                    await self._follow()
                if self._health.locked:
                    await self._unlock()
                failures = 0
                self._desk.hinder(_CODE, None)
            except RequestError as error:
                failures += 1
                if failures >= _FAILED_ROUNDS:
                    self._desk.hinder(_CODE, f"news of orders may not arrive: {error.message}")

    async def _follow(self) -> None:
        await self._gateway.connection.ask(Protocol.FOLLOW_ACCOUNT, {"accIDList": [self.account.chosen.id]})

    async def _unlock(self) -> None:
        if self.account.can_unlock:
            await self.account.unlock()
            self._context.status.secret_unjudged = False
            self._health.worked()

    def _locked(self) -> None:
        if not self._settings.paper:
            self._health.found_locked()
            self.poller.hurry()
