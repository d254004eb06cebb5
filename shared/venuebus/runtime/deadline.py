"""The deadline of the request being handled."""

import time
from contextvars import ContextVar

_NO_REQUEST = 3600.0

expires: ContextVar[float | None] = ContextVar("expires", default=None)
"""On the monotonic clock, and early enough to leave time for the reply."""


def time_left() -> float:
    """Seconds in which the handler must have its answer."""
    moment = expires.get()
    return _NO_REQUEST if moment is None else max(0.0, moment - time.monotonic())
