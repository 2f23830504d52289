"""Made-up load of many kinds. Each kind is a function of the times, in seconds, and a random generator."""

import numpy as np
from scipy.signal import lfilter

from slicewright.model.clock import DAY_SECONDS, HOUR_SECONDS


def drifting(times, chance, memory=HOUR_SECONDS):
    """Noise of unit variance that takes about `memory` seconds to forget."""
    kept = np.exp(-(times[1] - times[0]) / memory)
    return lfilter([np.sqrt(1 - kept**2)], [1, -kept], chance.normal(size=len(times)))


def daily(times, chance):
    return (10 + 6 * np.sin(2 * np.pi * times / DAY_SECONDS)) * (1 + 0.08 * drifting(times, chance))


def office(times, chance):
    """Busy from nine to five, on five days in seven."""
    busy = (
        (times % DAY_SECONDS >= 9 * HOUR_SECONDS)
        & (times % DAY_SECONDS < 17 * HOUR_SECONDS)
        & (times // DAY_SECONDS % 7 < 5)
    )
    return np.where(busy, 10, 2) * (1 + 0.1 * drifting(times, chance, 600))


def shifting(times, chance):
    levels = np.exp(chance.normal(0, 0.5, 100))
    return levels[(times // (2.3 * DAY_SECONDS)).astype(int)] * chance.normal(10, 0.5, len(times))


def bursts(times, chance):
    return chance.normal(5, 0.3, len(times)) + 10 * (drifting(times, chance) > 2)


KINDS = {
    "gaussian": lambda times, chance: chance.normal(10, 1, len(times)),
    "drifting": lambda times, chance: 10 + drifting(times, chance, 6 * HOUR_SECONDS),
    "daily": daily,
    "office": office,
    "trend": lambda times, chance: 10 + 2 * times / DAY_SECONDS + chance.normal(0, 0.3, len(times)),
    "growth": lambda times, chance: daily(times, chance) * 1.1 ** (times / DAY_SECONDS),
    "shifting": shifting,
    "lognormal": lambda times, chance: np.exp(drifting(times, chance, 900)),
    "pareto": lambda times, chance: 1 + chance.pareto(1.8, len(times)),
    "bursts": bursts,
    "nightly job": lambda times, chance: chance.normal(2, 0.1, len(times)) + 8 * (times % DAY_SECONDS // 1800 == 6),
    "leak": lambda times, chance: 1 + times % (3 * DAY_SECONDS) / DAY_SECONDS,
    "mostly zero": lambda times, chance: chance.exponential(5, len(times)) * (chance.random(len(times)) < 0.03),
    "counts": lambda times, chance: chance.poisson(0.7, len(times)).astype(float),
    "constant": lambda times, chance: np.full(len(times), 0.1),
    "zero": lambda times, chance: np.zeros(len(times)),
}


def load(kind, *, days=14, step=300, seed=0, gaps=False):
    """Times and values. With `gaps`, about a quarter of the three-hour stretches are missing."""
    chance, times = np.random.default_rng(seed), np.arange(0, days * DAY_SECONDS, step)
    values = KINDS[kind](times, chance)
    kept = chance.random(8 * days)[(times // (3 * HOUR_SECONDS)).astype(int)] > 0.25 * gaps
    return times[kept], values[kept]
