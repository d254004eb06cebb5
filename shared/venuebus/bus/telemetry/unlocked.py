"""Counters and histograms for the order path, where prometheus_client's locks and checks cost as much as parsing.

The library's own series stay at zero, and give each sample its name and labels. Only the event loop may count.
"""

from bisect import bisect_left
from collections.abc import Iterable
from typing import Any

from prometheus_client import Counter, Histogram, Metric
from prometheus_client.metrics import MetricWrapperBase
from prometheus_client.samples import Sample

SECONDS = (0.0005, 0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 5, 10)


class Series:
    __slots__ = ("buckets", "total")

    def __init__(self) -> None:
        self.buckets = [0] * (len(SECONDS) + 1)
        self.total = 0.0

    def inc(self) -> None:
        self.total += 1

    def observe(self, seconds: float) -> None:
        self.buckets[bisect_left(SECONDS, seconds)] += 1
        self.total += seconds


class _Unlocked(MetricWrapperBase):
    def __init__(self, *arguments: Any, **options: Any) -> None:
        self._series: dict[tuple[str, ...], Series] = {}
        super().__init__(*arguments, **options)

    def labels(self, *values: str) -> Series:  # type: ignore[override]
        series = self._series.setdefault(tuple(map(str, values)), Series())
        super().labels(*values)
        return series

    def collect(self) -> Iterable[Metric]:
        for family in super().collect():
            family.samples = [sample._replace(value=self._value_of(sample)) for sample in family.samples]
            yield family

    def _value_of(self, sample: Sample) -> float:
        series = self._series[tuple(value for name, value in sample.labels.items() if name != "le")]
        if sample.name.endswith(("_bucket", "_count")):
            return sum(series.buckets[: bisect_left(SECONDS, float(sample.labels.get("le", "inf"))) + 1])
        return sample.value if sample.name.endswith("_created") else series.total


class Count(_Unlocked, Counter):
    pass


class Timing(_Unlocked, Histogram):
    def __init__(self, *arguments: Any, **options: Any) -> None:
        super().__init__(*arguments, **options | {"buckets": SECONDS})
