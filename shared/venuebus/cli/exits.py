"""The exit codes, which scripts rely on."""

from enum import IntEnum


class Exit(IntEnum):
    OK = 0
    FAILED = 1
    """The request was refused, or a check did not pass."""
    USAGE = 2
    """The command line or the request is not valid."""
    CONFIG = 3
    """The configuration cannot be used. Starting again will not help."""
    UNAVAILABLE = 4
    """NATS, the router or the source cannot serve just now."""
    UNKNOWN = 5
    """The instruction may or may not have taken effect."""
    REJECTED = 6
    """The venue refused the order."""
    TOO_LATE = 7
    """The order ended in another way before the instruction reached it."""
    INTERRUPTED = 130
    BROKEN_PIPE = 141
