"""What is kept in an order's `refs`, and how to read it back. A name that starts with `_` is a note, and no id."""

import base64
import random
import re

from venuebus.models import Order, TimeInForce

EXT_ID = "ext_id"
COMMENT = "comment"
MOVED_FROM = "moved_from"
FIRST_ID = "id_ord1"
"""Of an order that was listed again at a clearing: the id by which each later listing names it."""
FILLED_BEFORE = "filled_before"
"""`LEG:QUANTITY`: what had traded when that leg began."""
ISIN_ID = "isin_id"
"""Our own orders have it only once it differs from the one in their comment."""
THEIR_EXT_ID = "their_ext_id"
"""Of an external order. A move sets the ext_id anew, and the program that placed the order may go by it."""
NOT_IN_LOG = "not_in_log"
"""The leg that the log was found not to have, until a row shows the order again."""
GAVE_UP = "gave_up"
"""When the last move or cancel ended without being confirmed, in nanoseconds. Absent while one is under way."""
SESSION = "_session"
"""The sess_id of the current leg."""
ADDED_AT = "_added"
"""Of an external order: the time of its first row, which tells it from a later order with the same id."""
SPREAD = "_spread"
ICEBERG = "_iceberg"

_COMMENT = re.compile(r"vb([0-9a-f]{1,8})\.")
_COMMENT_LENGTH = 20


def ref(order: Order, name: str) -> str | None:
    return order.refs.get(name) if order.refs else None


def new_ext_id(chance: random.Random) -> str:
    return str(chance.getrandbits(31) or 1)


def new_comment(isin_id: int, chance: random.Random) -> str:
    """The instrument, and at least 54 random bits."""
    return f"vb{isin_id:x}.{base64.urlsafe_b64encode(chance.randbytes(_COMMENT_LENGTH)).decode()}"[:_COMMENT_LENGTH]


def is_our_comment(comment: str) -> bool:
    return comment.startswith("vb")


def isin_id(order: Order) -> int | None:
    """From the order alone, so that it can be cancelled without the list of instruments."""
    if known := ref(order, ISIN_ID):
        return int(known)
    return int(found[1], 16) if (found := _COMMENT.match(ref(order, COMMENT) or "")) else None


def session(order: Order) -> int | None:
    return int(known) if (known := ref(order, SESSION)) else None


def leg_number(order: Order) -> int:
    """0 if the order has none yet, or an operator has given it something that is no id."""
    leg = order.venue_order_id or ""
    return int(leg) if leg.isascii() and leg.isdigit() else 0


def filled_before_leg(order: Order) -> int:
    leg, _, quantity = (ref(order, FILLED_BEFORE) or "").partition(":")
    return int(quantity) if leg == order.venue_order_id else 0


def rests(order: Order) -> bool:
    return order.time_in_force not in (TimeInForce.IOC, TimeInForce.FOK)


def is_spread(order: Order) -> bool:
    return ref(order, SPREAD) is not None


def is_iceberg(order: Order) -> bool:
    return order.visible_quantity is not None or ref(order, ICEBERG) is not None
