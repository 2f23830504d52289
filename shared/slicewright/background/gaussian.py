"""The paper's estimator."""

import numpy as np

from slicewright.arrays import Floats


def gaussian_reserve(mean: Floats, std: Floats, factor: Floats | float) -> Floats:
    """The paper's reserve μ_B + γ_B·σ_B [27–33]."""
    return np.maximum(mean + factor * std, 0)
