"""The operator's settings for reserves, and the paper's formula for one."""

from dataclasses import dataclass
from functools import cached_property
from statistics import NormalDist
from typing import Literal

import numpy as np

from slicewright.arrays import Floats
from slicewright.model.clock import DAY_SECONDS

Estimator = Literal["calibrated", "gaussian"]
MEMORY = 31 * DAY_SECONDS


def gaussian_reserve(mean: Floats, std: Floats, factor: Floats | float) -> Floats:
    """The paper's reserve μ_B + γ_B·σ_B [27–33]."""
    return np.maximum(mean + factor * std, 0)


def safety_factor(limit: float) -> float:
    """γ_B = Φ⁻¹(1 − limit) [33]."""
    return -NormalDist().inv_cdf(limit)


def memory_of(window: float) -> float:
    """Returns how long samples are kept, in seconds: a month, or only the window if that is shorter than a day."""
    return MEMORY if window >= DAY_SECONDS else window


@dataclass(frozen=True)
class ReserveSettings:
    limit: float  # The topology's `max_impact_probability`.
    estimator: Estimator = "calibrated"
    window: float = DAY_SECONDS  # In seconds, as is `silence`.
    min_samples: int = 12
    silence: float = 900
    headroom: float = 0  # The share that is added to every reserve as it is read. Nothing stored includes it.

    @property
    def memory(self) -> float:
        return memory_of(self.window)

    @cached_property
    def safety_factor(self) -> float:
        return safety_factor(self.limit)
