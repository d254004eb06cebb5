"""Pauses between attempts."""

import random


class Backoff:
    """Doubles up to a cap. Each pause is drawn from the upper half of its step, so processes fall out of lockstep."""

    def __init__(self, first: float, cap: float) -> None:
        self._first = self._step = min(first, cap)
        self._cap = cap

    def next(self) -> float:
        step, self._step = self._step, min(self._step * 2, self._cap)
        return random.uniform(step / 2, step)

    def reset(self) -> None:
        self._step = self._first
