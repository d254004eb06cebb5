"""An order's chain of ClOrdIDs, which is kept in its `refs` and so survives a restart."""

import secrets
import time
import uuid
from string import ascii_uppercase, digits

from venuebus.models import Order

CURRENT = "cl_ord_id"
"""The id under which the broker holds the order. Without it, that is the caller's own."""
NEXT = "next_cl_ord_id"
"""That of a replacement which the broker has not answered."""
EARLIER = "_earlier_cl_ord_ids"
UNANSWERED = "_unanswered_cl_ord_ids"
"""Those of replacements that were given up on. The broker may have carried one out all the same."""
MAX_UNANSWERED = 3
MAX_EARLIER = 16
"""The first is always among them."""
_DIGITS = digits + ascii_uppercase
_PLACES = [36**place for place in range(10, -1, -1)]


class Ids:
    """Makes ids that rise with time, and that two processes do not share."""

    def __init__(self, style: str) -> None:
        self._style = style
        self._last = 0
        self._mark = "".join(secrets.choice(_DIGITS) for _ in range(4))

    def new(self) -> str:
        self._last = moment = max(self._last + 1, time.time_ns() // 1000)
        if self._style == "number":
            return str(moment)
        if self._style == "uuid":
            millis, micros = divmod(moment, 1000)
            return str(uuid.UUID(int=millis << 80 | micros << 64 | secrets.randbits(64), version=4))
        return "".join([_DIGITS[moment // place % 36] for place in _PLACES]) + self._mark


def current(order: Order) -> str | None:
    return (order.refs or {}).get(CURRENT) or (None if order.external else order.client_order_id)


def pending(order: Order) -> str | None:
    return (order.refs or {}).get(NEXT)


def earlier(order: Order) -> list[str]:
    return _listed(order, EARLIER)


def maybe_current(order: Order) -> list[str]:
    """The other ids under which the broker may hold the order, newest first."""
    return list(filter(None, [pending(order), *_listed(order, UNANSWERED)])) if order.refs else []


def moved_to(order: Order, new: str) -> dict[str, str | None]:
    """The refs once the broker holds the order under this id."""
    refs = {CURRENT: new, EARLIER: _with(order, current(order)), UNANSWERED: None}
    return refs | {NEXT: None} if pending(order) == new else refs


def replacing(order: Order, new: str) -> dict[str, str | None]:
    """The refs before a replacement is sent. One that was never answered may yet be."""
    unanswered = " ".join(maybe_current(order)[:MAX_UNANSWERED]) or None
    return {NEXT: new, EARLIER: _with(order, pending(order)), UNANSWERED: unanswered}


def _listed(order: Order, ref: str) -> list[str]:
    return ids.split(" ") if (ids := (order.refs or {}).get(ref)) else []


def _with(order: Order, old: str | None) -> str | None:
    ids = list(dict.fromkeys(filter(None, [*earlier(order), old])))
    return " ".join(ids[:1] + ids[1:][1 - MAX_EARLIER :]) or None
