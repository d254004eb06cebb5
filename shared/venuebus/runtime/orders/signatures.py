"""Puts the name of whoever gave an instruction on the change that it leads to, so that no further event is needed."""

import contextlib
from collections.abc import Iterator

from venuebus.contract.errors import RequestError
from venuebus.contract.models import Order
from venuebus.runtime import caller
from venuebus.runtime.orders.evidence import VERDICT, Report
from venuebus.runtime.orders.memory import Memory
from venuebus.runtime.orders.states import CANCELLED, CLOSED, SUSPENDED, UNKNOWN

_AFTER_A_CANCEL = (CANCELLED, CLOSED, UNKNOWN)
_SWITCHED = (SUSPENDED, UNKNOWN)


@contextlib.contextmanager
def signing(memory: Memory, operation: str) -> Iterator[None]:
    """Around the sending. The name stays after it, since the venue's word may come later, unless the venue refuses."""
    field = "canceller" if operation in ("order.cancel", "order.delete") else "amender"
    setattr(memory, field, caller.asking() or "")
    try:
        yield
    except RequestError:
        setattr(memory, field, None)
        raise


def signatures(memory: Memory, before: Order, after: Order, report: Report | None) -> dict[str, str | None]:
    """The names that a change adds to the order."""
    names: dict[str, str | None] = {}
    if report is not None and report.kind is VERDICT:
        return {"resolved_by": caller.asking()} if after.resolved else names
    if memory.canceller is not None and after.state is not before.state and after.state in _AFTER_A_CANCEL:
        names["cancelled_by"] = memory.canceller or None
    elif memory.amender is not None:
        switched = after.state is not before.state and (after.state in _SWITCHED or before.state in _SWITCHED)
        if switched or (after.price, after.quantity) != (before.price, before.quantity):
            names["amended_by"] = memory.amender or None
    return names
