"""Status replies as components and counters. Pure."""

from venuebus_szse.normalize.reading import read
from venuebus_szse.normalize.snapshot import Part, Snapshot

__all__ = ["Part", "Snapshot", "read"]
