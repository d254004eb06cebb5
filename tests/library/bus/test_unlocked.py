import random

from prometheus_client import CollectorRegistry, Counter, Histogram, generate_latest

from venuebus.bus.telemetry.unlocked import SECONDS, Count, Timing
from venuebus.models import OrderState


def exposed(counter, histogram):
    registry, chance = CollectorRegistry(), random.Random(1)
    counts = counter("events", "Events.", ["source", "state"], registry=registry)
    times = histogram("seconds", "Times.", ["source", "state"], registry=registry, buckets=SECONDS)
    counts.labels("idle", "open")
    for _ in range(300):
        labels = chance.choice("ab"), chance.choice([OrderState.OPEN, "open", "filled"])
        counts.labels(*labels).inc()
        times.labels(*labels).observe(chance.choice([*SECONDS, 0, 11, chance.random()]))
    lines = generate_latest(registry).decode().splitlines()
    return [line.rpartition(" ")[0] if "_created{" in line else line for line in lines]


def test_scrape_is_the_same_as_with_the_librarys_own_series():
    assert exposed(Count, Timing) == exposed(Counter, Histogram)
