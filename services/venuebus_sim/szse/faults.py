"""What can be injected. Each public method of `Faults` is a fault's name, and its parameters are the arguments.

A fault hits both gateways, unless the argument `gateway` says `tgw` or `mdgw`.
"""

import inspect
from typing import Any

from venuebus_sim.szse.gateways import Table, day
from venuebus_sim.szse.monitor import ERRORS, REQUESTS, Monitor


def _whole(name: str, value: object, lowest: int = 0, highest: int = 10**9) -> int:
    try:
        if lowest <= (number := int(str(value))) <= highest:
            return number
    except ValueError:
        pass
    raise ValueError(f"{name} must be a whole number from {lowest} to {highest}")


class Faults:
    def __init__(self, monitor: Monitor) -> None:
        self._monitor = monitor
        self._gateway = monitor.gateway

    def disconnect(self) -> None:
        for client in list(self._monitor.clients):
            client.drop()

    def outage(self) -> None:
        self._monitor.outage = True
        self.disconnect()

    def silence(self) -> None:
        """Keep the connections open, and answer nothing."""
        self._monitor.silent = True

    def recover(self) -> None:
        """End an outage, a silence, error replies and a broken exchange link."""
        self._monitor.outage = self._monitor.silent = False
        self._monitor.errors.clear()
        self._gateway.link(True)

    def garbage(self) -> None:
        for client in list(self._monitor.clients):
            client.send(b"\x00\xff\xfe not a field\r\n\r\n")

    def error(self, kind: object, request: object = "QueryRunStatus") -> None:
        """Answer every request of one type with an Error."""
        if str(kind) not in ERRORS or str(request).lower() not in REQUESTS:
            raise ValueError(f"kind must be one of {', '.join(ERRORS)}, and request one of {', '.join(REQUESTS)}")
        self._monitor.errors[str(request).lower()] = str(kind)

    def link_down(self, gateway_id: str | None = None) -> None:
        self._gateway.link(False, gateway_id)

    def restart(self) -> None:
        """Connections drop, and every count starts from zero."""
        self._gateway.restart()
        self.disconnect()

    def clock(self, seconds: object) -> None:
        """Put the clock ahead, or behind."""
        self._monitor.clock_offset = _whole("seconds", seconds, -(10**9))

    def certificate(self, days: object) -> None:
        """Let each certificate expire this many days from now."""
        expiry, static = day(_whole("days", days, -9999, 9999)), self._gateway.static
        static.update({name: expiry for name, value in static.items() if name.endswith("ExpireTime") and value})

    def unconfirmed(self, count: object = 50) -> None:
        self._add("orderCount", count)

    def lose_packets(self, count: object = 50) -> None:
        self._add("lostPktCount", count)

    def set(self, reply: object, field: object, value: object) -> None:
        """Give any field of the `static`, `run` or `session` reply any value."""
        self._table(reply)[str(field)] = str(value)

    def unset(self, reply: object, prefix: object) -> None:
        """Leave out the fields whose names start with the prefix."""
        table = self._table(reply)
        for name in [name for name in table if name.startswith(str(prefix))]:
            del table[name]

    def _add(self, leaf: str, count: object) -> None:
        more, run = _whole("count", count), self._gateway.run
        for name, value in run.items():
            if name.endswith(f".{leaf}") and isinstance(value, int):
                run[name] = value + more
                return

    def _table(self, reply: object) -> Table:
        tables = {"static": self._gateway.static, "run": self._gateway.run, "session": self._gateway.session}
        if str(reply) not in tables:
            raise ValueError(f"reply must be one of {', '.join(tables)}")
        return tables[str(reply)]


NAMES = sorted(name for name in vars(Faults) if not name.startswith("_"))


def apply(monitors: dict[str, Monitor], name: str, arguments: dict[str, Any]) -> None:
    if name not in NAMES:
        raise ValueError(f"there is no fault {name!r}; the Shenzhen simulator knows {', '.join(NAMES)}")
    only = arguments.pop("gateway", "tgw" if "gateway_id" in arguments else None)
    if only not in (None, *monitors):
        raise ValueError(f"gateway must be one of {', '.join(monitors)}")
    for kind in [only] if only else monitors:
        method = getattr(Faults(monitors[kind]), name)
        try:
            inspect.signature(method).bind(**arguments)
        except TypeError as error:
            raise ValueError(f"wrong arguments for {name}: {error}") from None
        method(**arguments)
