"""Exchange connections on NATS. The messages are in `venuebus.models`."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from venuebus.client import Client
    from venuebus.errors import RequestError, VenuebusError
    from venuebus.replication.replica import Replica

__all__ = ["Client", "Replica", "RequestError", "VenuebusError"]

_HOMES = {"Client": "client", "Replica": "replication.replica", "RequestError": "errors", "VenuebusError": "errors"}


def __getattr__(name: str) -> Any:
    # Imported on first use, so that the command line and the simulators start without the NATS stack.
    if name not in _HOMES:
        raise AttributeError(f"module 'venuebus' has no attribute {name!r}")
    return getattr(import_module(f"venuebus.{_HOMES[name]}"), name)
