"""Histograms kept as counters in Redis, so that they count once and survive restarts."""

import math
from collections.abc import Mapping
from itertools import accumulate
from typing import NamedTuple

_SUM_SCALE = 10**6


class Histogram(NamedTuple):
    name: str
    bounds: tuple[float, ...]

    def observe(self, value: float | None) -> dict[str, int]:
        """The counter increments for one value."""
        if value is None:
            return {}
        bound = next((bound for bound in self.bounds if value <= bound), math.inf)
        return {f"{self.name}\t{bound}": 1, f"{self.name}\tsum": round(value * _SUM_SCALE)}

    def read(self, counters: Mapping[str, int]) -> tuple[list[tuple[str, float]], float]:
        """Cumulative buckets and the sum, as Prometheus wants them."""
        counts = accumulate(counters.get(f"{self.name}\t{bound}", 0) for bound in (*self.bounds, math.inf))
        labels = [*(str(float(bound)) for bound in self.bounds), "+Inf"]
        return list(zip(labels, counts, strict=True)), counters.get(f"{self.name}\tsum", 0) / _SUM_SCALE


_SECONDS = (0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 5, 15, 60)
LATENCY = Histogram("latency", _SECONDS)
SOLVE = Histogram("solve", _SECONDS)
GAMMA = Histogram("gamma", (0, 0.5, 1, 1.5, 2, 2.5, 3, 3.5, 4, 4.5, 5, 6, 8))
