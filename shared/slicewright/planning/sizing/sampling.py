"""The chance that some demand exceeds its supply under any correlation matrix, by importance sampling.

Every sample is drawn given that one demand fails, and weighs 1 / (how many fail in it). The mean weight corrects the
union bound, so the relative error stays bounded however rare failure is.
"""

import math
from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy import special

from slicewright.arrays import Floats

_REPLICATES = 16
_POINTS = (128, 1024, 8192)  # In each replicate; the next size is tried while the error is too large.
_MOST_NUMBERS = 2_500_000  # Bounds time and memory when there are very many demands.
_TOLERANCE = 4e-3
_STANDARD_ERRORS = 4
_UNSEEN = 3  # Added to the error, in samples: a demand that rarely fails alone may not have done so in any.

Singles = NDArray[np.float32]  # Precise enough to tell whether a demand fails, and half the memory traffic.


class Sampler:
    """Samples a Kronecker sequence with fixed random shifts, so the same input always gives the same result."""

    def __init__(self, correlation: Floats) -> None:
        self._correlation = correlation
        self._points: dict[int, tuple[Floats, Floats, Singles]] = {}

    def failure(self, margins: Floats, mass: Floats) -> float:
        """Σ mass·Pr(failure | count), with its sampling error added. `margins` has a row for each count."""
        tails = special.ndtr(-margins.T)
        cumulative = np.cumsum(tails * mass)
        union = float(cumulative[-1])
        if union < 1e-18:
            return union
        limits, correlation = margins.astype(np.float32), self._correlation.astype(np.float32)
        for size in _POINTS:
            pick, depth, normals = self._sample(min(size, _MOST_NUMBERS // (_REPLICATES * len(tails))))
            demand, row = np.divmod(np.searchsorted(cumulative, pick * union), len(mass))
            every = np.arange(len(pick))
            shift = -special.ndtri(depth * tails[demand, row]) - normals[every, demand]
            drawn = correlation.take(demand, axis=0)
            drawn *= shift.astype(np.float32)[:, None]
            drawn += normals
            fails = drawn > limits.take(row, axis=0)
            fails[every, demand] = True
            means = (1 / np.count_nonzero(fails, axis=1)).reshape(_REPLICATES, -1).mean(axis=1)
            error = _STANDARD_ERRORS * means.std(ddof=1) / math.sqrt(_REPLICATES) + _UNSEEN / len(pick)
            if error <= _TOLERANCE * means.mean():
                break
        return min(union * min(float(means.mean() + error), 1), float(mass.sum()))

    @cached_property
    def _root(self) -> Floats:
        """A square root that also exists for a singular matrix, with the strongest direction first."""
        values, vectors = np.linalg.eigh(self._correlation)
        root: Floats = (vectors * np.sqrt(np.maximum(values, 0)))[:, ::-1]
        return root

    def _sample(self, size: int) -> tuple[Floats, Floats, Singles]:
        """Which demand fails, how deep in its tail, and a correlated normal vector."""
        if size not in self._points:
            dimensions = len(self._correlation) + 2
            steps = np.concatenate([[1 / size], np.sqrt(_primes(dimensions - 1))])
            shifts = np.random.default_rng(0).random((_REPLICATES, 1, dimensions))
            points = (np.arange(size)[:, None] * steps + shifts).reshape(-1, dimensions)
            points = np.clip(points - np.floor(points), 1e-12, 1 - 1e-12)
            normals = (special.ndtri(points[:, 2:]) @ self._root.T).astype(np.float32)
            self._points[size] = (points[:, 0].copy(), points[:, 1].copy(), normals)
        return self._points[size]


def _primes(count: int) -> list[int]:
    primes: list[int] = []
    candidate = 2
    while len(primes) < count:
        if all(candidate % prime for prime in primes):
            primes.append(candidate)
        candidate += 1
    return primes
