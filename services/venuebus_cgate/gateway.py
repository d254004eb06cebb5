"""The way to the exchange for commands: it paces them, and knows whether they are getting through."""

import asyncio
import contextlib
import time
from collections.abc import Callable, Mapping

from venuebus.adapters import WAIT_SHARE, Backoff, Context, first_of, time_left
from venuebus.errors import NotSentError, RequestError
from venuebus.models import ErrorCode
from venuebus_cgate.commands import FLOOD, INTERNAL_ERROR, SYSTEM_ERROR, Answer, Answered, Command, CommandLink, Reply
from venuebus_cgate.config import CgateSettings
from venuebus_cgate.pacer import Pacer

Fields = Mapping[str, int | str]

NO_RIGHTS, BAD_CLIENT = (6, 28), 34
NOT_UNDERSTOOD = (10001, 10004, 10006)
MAX_NO_RIGHTS = 3
"""One such refusal may be about one instrument. So many orders in a row are about the login."""
HOLD_SECONDS = 20.0
"""How long a refusal of the account or of the scheme stands, before the exchange is asked again."""
ANSWER_SECONDS = 5.0
LONG_PENALTY_SECONDS = 1.0
_WATCH_SECONDS = 0.25


class Gateway:
    def __init__(self, context: Context, settings: CgateSettings, account: str, changed: Callable[[], None]) -> None:
        self.pacer = Pacer(settings.flood_limit) if settings.flood_limit else None
        self.owner: dict[str, int | str] = {"broker_code": account[:4], "client_code": account[4:]}
        self.compliance: Fields = {"compliance_id": settings.compliance_id or " "}
        self._context = context
        self._settings = settings
        self._changed = changed
        self._current: CommandLink | None = None
        self._unanswered_since: float | None = None
        """When the oldest command went that no proper reply, to any command, has followed."""
        self._silent = False
        self._refusal: str | None = None
        self._refused_until = 0.0
        self._no_rights = 0
        self._rights_in_doubt = False

    @property
    def trouble(self) -> str | None:
        if self._current is None or self._current.trouble:
            return self._current.trouble if self._current else "there is no connection to the router"
        return "the exchange does not answer commands" if self._silent else self._refusal

    @property
    def penalty(self) -> float:
        return self._current.penalty if self._current else 0

    def connect(self, name: str) -> CommandLink:
        self._current = CommandLink(self._settings, name, lambda: self._context.lease.valid, self._changed)
        self._unanswered_since, self._silent = None, False
        return self._current

    async def run(self) -> None:
        await self._link().ready.wait()
        await first_of(self._heartbeat(), self._watch())

    def encode(self, name: str, fields: Fields) -> Command:
        return self._link().encode(name, fields)

    def fits(self, command: Command) -> bool:
        return self._link().fits(command)

    def admit(self) -> None:
        """Raise RequestError if an order could not be sent now."""
        if penalty := self.penalty:
            raise RequestError(ErrorCode.RATE_LIMITED, f"the exchange's flood penalty has {penalty:.3f} s to run")
        if self.pacer:
            self.pacer.require_room(self._patience())

    def cancel_wait(self) -> float:
        return max(self.penalty, self.pacer.wait(cancel=True) if self.pacer else 0)

    async def turn(self, *, cancel: bool) -> None:
        """Wait for room, and `send` at once. A command during a penalty would be refused, and could lengthen it."""
        if cancel and 0 < (penalty := self.penalty) < min(self._settings.order_timeout / 2, time_left() / 4):
            await asyncio.sleep(penalty + 0.005)
        if self.pacer:
            await self.pacer.turn(self._patience(), cancel=cancel)

    def send(self, command: Command, answered: Answered, *, probe: bool = False) -> None:
        link, now = self._link(), time.monotonic()
        count = None

        def heard(answer: Answer) -> None:
            if count:
                count()
            if isinstance(answer, Reply):
                self._judge(command.layout.name, answer, probe=probe)
            answered(answer)

        expires = now + min(self._settings.order_timeout, time_left() * WAIT_SHARE)
        self._context.lease.require()
        link.submit(command, heard, expires)
        count = self.pacer.sent() if self.pacer else None
        self._unanswered_since = self._unanswered_since or now

    def _judge(self, name: str, reply: Reply, *, probe: bool) -> None:
        """What a reply says of the gateway, the login and the scheme, whatever it says of the order."""
        code, text = reply.fields.get("code"), reply.fields.get("message")
        if code == INTERNAL_ERROR or (reply.id == SYSTEM_ERROR and code not in NOT_UNDERSTOOD):
            return
        before = self._silent, self._refusal
        self._unanswered_since, self._silent = None, False
        if name == "AddOrder":
            self._no_rights = self._no_rights + 1 if code in NO_RIGHTS else 0
        if reply.id == FLOOD:
            self._changed()
        elif code in NOT_UNDERSTOOD and name in ("AddOrder", "DelOrder"):
            self._refuse(f"the exchange cannot read {name} ({code}); set messages_scheme to that of its release")
        elif code in NO_RIGHTS and not probe and self._no_rights < MAX_NO_RIGHTS:
            self._rights_in_doubt = True
        elif code == BAD_CLIENT or code in NO_RIGHTS:
            reason = f"the exchange refuses the account {self._settings.account} to this login ({code}): {text}"
            self._refuse(reason, hold=code == BAD_CLIENT or self._no_rights >= MAX_NO_RIGHTS)
        elif self._refusal and name == "DelOrder" and time.monotonic() >= self._refused_until:
            self._refusal = None
        if (self._silent, self._refusal) != before:
            self._changed()

    def _refuse(self, reason: str, *, hold: bool = True) -> None:
        self._refusal, self._refused_until = reason, time.monotonic() + (HOLD_SECONDS if hold else 0)

    async def _watch(self) -> None:
        """While no order can show that commands work again, the cancel of an order that does not exist does."""
        patience, pauses = (
            min(ANSWER_SECONDS, self._settings.order_timeout),
            Backoff(_WATCH_SECONDS, 2 * ANSWER_SECONDS),
        )
        while True:
            await asyncio.sleep(pauses.next() if self._silent or self._refusal else min(_WATCH_SECONDS, patience))
            now, link = time.monotonic(), self._link()
            if link.trouble or link.penalty:
                self._unanswered_since = None
            elif self._rights_in_doubt or (self._refusal and now >= self._refused_until):
                self._rights_in_doubt = False
                await self._probe("DelOrder", self.owner, patience)
            elif self._silent or now - (self._unanswered_since or now) > patience:
                own = link.knows("IcebergDelOrder")
                fields = {"broker_code": self.owner["broker_code"]} if own else self.owner
                if await self._probe("IcebergDelOrder" if own else "DelOrder", fields, patience):
                    self._silent = self._unanswered_since is not None
                    self._changed()
            elif not self._refusal:
                pauses.reset()

    async def _probe(self, name: str, fields: Fields, patience: float) -> bool:
        """False if it could not be sent."""
        answered = asyncio.Event()
        try:
            await self.turn(cancel=True)
            self.send(self.encode(name, fields), lambda _: answered.set(), probe=True)
        except RequestError:
            return False
        with contextlib.suppress(TimeoutError):
            await asyncio.wait_for(answered.wait(), patience)
        return True

    async def _heartbeat(self) -> None:
        """Stops with the lease, since the link then sends nothing."""
        interval, link, status = self._settings.heartbeat_interval, self._link(), self._context.status
        while True:
            if link.trouble:
                await asyncio.sleep(min(interval, _WATCH_SECONDS))
                continue
            try:
                if self.pacer:
                    await self.pacer.turn(interval, cancel=True)
                    self.pacer.sent()
                link.submit(link.encode("CODHeartbeat", {}), None, time.monotonic() + interval)
                status.clear("heartbeat")
            except NotSentError as error:
                status.alert("heartbeat", f"no cancel-on-disconnect heartbeat: {error.message}")
            await asyncio.sleep(interval)

    def _patience(self) -> float:
        """Half of the time goes to waiting for room, so that the answer has the other half."""
        return min(self._settings.order_timeout, time_left() * WAIT_SHARE) / 2

    def _link(self) -> CommandLink:
        if self._current is None:
            raise NotSentError("there is no connection to the router")
        return self._current
