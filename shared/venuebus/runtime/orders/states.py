"""The order states as plain names, which are quicker to read than the members of an enum."""

from venuebus.contract.models import OrderState

PENDING = OrderState.PENDING
OPEN = OrderState.OPEN
PARTIALLY_FILLED = OrderState.PARTIALLY_FILLED
SUSPENDED = OrderState.SUSPENDED
FILLED = OrderState.FILLED
CANCELLED = OrderState.CANCELLED
REJECTED = OrderState.REJECTED
UNKNOWN = OrderState.UNKNOWN
CLOSED = OrderState.CLOSED
