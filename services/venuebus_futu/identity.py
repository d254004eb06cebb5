"""Which order a LocalID or an OrderID means.

The desktop app gives LocalIDs out again after a restart, and a restart ends every connection. So a LocalID is proof
only on the connection that gave it. The broker gives OrderIDs out again too, so the rest of the order must agree.
"""

from itertools import islice

from venuebus.adapters import Desk
from venuebus.models import Order
from venuebus_futu.normalize import Update

LOCAL_ID = "local_id"
"""The key in an order's `refs`."""
ANSWER_SECONDS = 10.0
"""The server answers a trade request within 8 s, if only to say that it timed out."""
CLOCK_SECONDS = 5
MAX_REMEMBERED = 100_000
_HOUR = 3600 * 10**9


class Identities:
    def __init__(self, desk: Desk) -> None:
        self._desk = desk
        self._unanswered: dict[str, float] = {}
        self._current: dict[str, str] = {}
        self._earlier: dict[str, list[str]] = {}

    def new_connection(self) -> None:
        self._unanswered.clear()
        self._current.clear()
        self._earlier.clear()
        for order in self._desk.live():
            if not order.venue_order_id and (local_id := _local_id(order)):
                self._earlier.setdefault(local_id, []).append(order.client_order_id)

    def sent(self, order: Order, now: float) -> None:
        self._unanswered[order.client_order_id] = now
        _trim(self._unanswered)

    def answered(self, order: Order, local_id: str | None) -> None:
        self._unanswered.pop(order.client_order_id, None)
        if local_id:
            self._earlier.pop(local_id, None)
            self._current[local_id] = order.client_order_id
            _trim(self._current)

    def local_id(self, order: Order) -> str | None:
        """The order's LocalID, if it is safe to send."""
        local_id = _local_id(order)
        return local_id if self._current.get(local_id or "") == order.client_order_id else None

    def may_be_named(self, order: Order) -> bool:
        return order.client_order_id in self._unanswered or _local_id(order) is not None

    def concerns_us(self, local_id: str | None) -> bool:
        return local_id in self._current or local_id in self._earlier

    def holder(self, update: Update) -> Order | None:
        """The order that has this OrderID already, and that nothing shows to be another. Looks in memory only."""
        if update.order_id is None or self._desk.match(update.order_id) is None:
            return None
        about = update.about
        namesake = self._desk.match(update.local_id, LOCAL_ID, about=about) if update.local_id else None
        if namesake and namesake.venue_order_id == update.order_id:
            return namesake
        return self._unless_another(self._desk.match(update.order_id, about=about), update)

    async def find_holder(self, update: Update) -> Order | None:
        """Like `holder`, but asks the journal too. Can raise StoreError."""
        if update.order_id is None:
            return None
        if order := self.holder(update):
            return order
        order = self._unless_another(await self._desk.find(update.order_id, about=update.about), update)
        if order or not update.local_id:
            return order
        # The journal's index has only the latest holder of an OrderID.
        order = await self._desk.find(update.local_id, LOCAL_ID, about=update.about)
        return order if order and order.venue_order_id == update.order_id else None

    def _unless_another(self, order: Order | None, update: Update) -> Order | None:
        if order is None or not update.local_id or _local_id(order) in (None, update.local_id):
            return order
        if self.local_id(order):
            return None
        # An app that has restarted may give an old order a new LocalID, but not a new time.
        if (theirs := update.report.ts_placed) is None:
            return order
        same = theirs == order.ts_placed if order.ts_placed else abs(theirs - order.ts_created) < _HOUR
        return order if same else None

    def ours(self, update: Update) -> Order | None:
        """By its OrderID, or by a LocalID from this connection. Looks in memory only."""
        known = self.holder(update)
        if known and not known.external:
            return known
        order = self._desk.get(self._current.get(update.local_id or "", ""))
        if order is None or order.venue_order_id or not update.fits(order):
            return None
        # An external order that we knew before ours existed has merely had the same LocalID.
        return None if known and known.ts_created < order.ts_created else order

    def awaited(self, update: Update, heard: float, now: float) -> bool:
        """Whether a reply that is still due could show the order to be ours."""
        if update.local_id is None:
            return False
        for name, sent in reversed(self._unanswered.items()):
            if now - sent > ANSWER_SECONDS:
                break
            if sent <= heard and (order := self._desk.get(name)) and update.fits(order):
                return True
        return False

    def ours_from_earlier(self, update: Update) -> Order | None:
        """By a LocalID from an earlier connection. Terms and time must agree too, and with no other order of ours."""
        names = self._earlier.get(update.local_id or "")
        if not names or update.submitted is None:
            return None
        rivals = [
            order
            for order in self._desk.live()
            if not order.venue_order_id
            and _local_id(order) in (None, update.local_id)
            and update.fits(order)
            and abs(order.ts_created / 1e9 - update.submitted) <= CLOCK_SECONDS
        ]
        return rivals[0] if len(rivals) == 1 and rivals[0].client_order_id in names else None


def _local_id(order: Order) -> str | None:
    return (order.refs or {}).get(LOCAL_ID)


def _trim(recent: dict[str, float] | dict[str, str]) -> None:
    if len(recent) > MAX_REMEMBERED:
        # Many at a time, since finding a dict's first key means passing all that were deleted before it.
        for key in list(islice(recent, MAX_REMEMBERED // 100 + 1)):
            del recent[key]
