"""A benchmark's result: the product beside a baseline from the same run."""

import statistics
from dataclasses import dataclass, field


@dataclass
class Figure:
    name: str
    unit: str
    baseline_name: str
    reach: float | None = None
    goal: float | None = None
    """Both are ratios of product to baseline. For a time or a size they are upper bounds."""
    rounds: list[tuple[float, float]] = field(default_factory=list)

    def add(self, product, baseline):
        self.rounds.append((product, baseline))

    @property
    def ratio(self):
        """The median of each round's own ratio, so that drift between rounds cancels out."""
        return statistics.median(product / baseline for product, baseline in self.rounds)

    def meets(self, target):
        return self.ratio >= target if self.unit.endswith("/s") else self.ratio <= target

    @property
    def verdict(self):
        if self.reach is None:
            return ""
        if self.goal is not None and self.meets(self.goal):
            return "goal"
        return "met" if self.meets(self.reach) else "MISSED"

    def summary(self):
        ratios = [product / baseline for product, baseline in self.rounds]
        product, baseline = (statistics.median(column) for column in zip(*self.rounds, strict=True))
        return {
            "name": self.name,
            "unit": self.unit,
            "product": product,
            "baseline": baseline,
            "baseline_name": self.baseline_name,
            "ratio": self.ratio,
            "spread": [min(ratios), max(ratios)],
            "reach": self.reach,
            "goal": self.goal,
            "verdict": self.verdict,
        }


class WrongResultError(Exception):
    """Something did not arrive or was not right, so its speed means nothing."""


def require(condition, what):
    if not condition:
        raise WrongResultError(what)
