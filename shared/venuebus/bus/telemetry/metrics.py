"""The Prometheus metrics. No label takes a caller's text, so their number is bounded."""

import re
from collections.abc import Callable, Iterator
from functools import cache

from prometheus_client import REGISTRY, Counter, Gauge, Metric
from prometheus_client.registry import Collector

from venuebus.bus.telemetry.unlocked import Count, Series, Timing
from venuebus.contract.models import State, Status

REQUESTS = Count(
    "venuebus_requests",
    "Requests answered, by the `router` and again by the `adapter`. The code is `ok` or the error's.",
    ["service", "source", "operation", "code"],
)
REQUEST_SECONDS = Timing("venuebus_request_seconds", "Time to answer a request.", ["service", "source", "operation"])
VENUE_SECONDS = Timing("venuebus_venue_seconds", "Round trip of an order instruction.", ["source", "operation"])
ORDER_EVENTS = Count("venuebus_order_events", "Order changes stored, by the new state.", ["source", "state"])
LIVE_ORDERS = Gauge(
    "venuebus_live_orders",
    "Orders that may still trade, unknown ones included. Renewed every 2 s.",
    ["source", "state"],
)
RECONNECTS = Counter("venuebus_reconnects", "Venue connections that failed or ended.", ["source"])
FAULTS = Counter("venuebus_faults", "Pieces of venue input that could not be used.", ["source"])
MARKET_EVENTS = Counter("venuebus_market_events", "Quotes, books and trades published.", ["source"])
DROPPED = Counter("venuebus_dropped", "Messages dropped or conflated.", ["source", "kind"])
QUEUE_DEPTH = Gauge(
    "venuebus_queue_depth",
    "Items waiting: `requests` and `journal` at an adapter, `router` at a router.",
    ["source", "queue"],
)
REPLICATED_ROWS = Counter("venuebus_replicated_rows", "Rows stored in replication batches.", ["source"])
REPLICATION_LAG = Gauge(
    "venuebus_replication_lag_seconds", "From receiving the latest stored batch to its acknowledgement.", ["source"]
)
LEADER = Gauge("venuebus_leader", "1 while this process holds the source's lease.", ["source"])
LOGIN_REFUSED = Gauge("venuebus_login_refused", "1 while this process's newest secret stands refused.", ["source"])
CERTIFICATE_DAYS = Gauge(
    "venuebus_certificate_days_left",
    "Whole days left to each certificate file in the settings, and to each TLS server that the process uses.",
    ["certificate"],
)


@cache
def _request_series(service: str, source: str, operation: str, code: str) -> tuple[Series, Series]:
    return REQUESTS.labels(service, source, operation, code), REQUEST_SECONDS.labels(service, source, operation)


def count_request(service: str, source: str, operation: str, code: str, seconds: float) -> None:
    counter, histogram = _request_series(service, source, operation, code)
    counter.inc()
    histogram.observe(seconds)


def _metric_name(text: str) -> str:
    return re.sub("[^a-zA-Z0-9_]", "_", text)


class StatusCollector(Collector):
    """Exports the status of each source that this process leads, so a counter that leaves the status leaves here."""

    def __init__(self) -> None:
        self.sources: dict[str, Callable[[], Status]] = {}

    def collect(self) -> Iterator[Metric]:
        families: dict[str, Metric] = {}

        def add(name: str, meaning: str, labels: dict[str, str], value: float) -> None:
            families.setdefault(name, Metric(name, meaning, "gauge")).add_sample(name, labels, value)

        for source, current in list(self.sources.items()):
            status, own = current(), {"source": source}
            shown = "closed" if status.closed else status.state
            for state in (*State, "closed"):
                add(
                    "venuebus_source_state",
                    "1 for the source's state: up, degraded, down or closed.",
                    own | {"state": state},
                    state == shown,
                )
            if status.halted is not None:
                add("venuebus_halted", "1 while trading is halted.", own, status.halted)
            for code in sorted({alert.code for alert in status.alerts}):
                add("venuebus_alert", "1 for each raised alert.", own | {"code": code}, 1)
            for part in status.components:
                labels = own | {"component": part.name}
                add("venuebus_component_up", "1 while the component is up.", labels, part.state is State.UP)
            for counter in status.counters:
                labels = {_metric_name(key): value for key, value in counter.labels.items()} | own
                add(
                    f"venuebus_status_{_metric_name(counter.name)}",
                    "A counter in the status, with its own labels too.",
                    labels,
                    counter.value,
                )
        yield from families.values()


STATUS = StatusCollector()
REGISTRY.register(STATUS)


def end_term(source: str) -> None:
    """A standby must not go on showing what it knew as leader."""
    del STATUS.sources[source]
    LEADER.labels(source).set(0)
    for gauge in (LIVE_ORDERS, QUEUE_DEPTH, REPLICATION_LAG):
        gauge.remove_by_labels({"source": source})
