"""The demand of all a slice's users together."""

from bisect import bisect_left
from typing import NamedTuple

import numpy as np

from slicewright.arrays import Floats, Ints
from slicewright.model.request import Request
from slicewright.model.users import Users
from slicewright.planning.sizing import quadrature
from slicewright.planning.sizing.counts import tabulate, thinned
from slicewright.planning.sizing.sampling import Sampler

_SURE = 7  # A mean this many standard deviations above the supply counts as certain failure.
_SAFE = 10  # A mean this many below the supply counts as no failure: under 1e-23, far below any promise.
_FAR = 30  # Margins are clipped here, where no probability is left.
_FEW_COUNTS = 1000
_CELL = 0.02  # Counts whose margins are this close share two rows, which adds about 0.1% to a rare failure.
_CELL_ERROR = _CELL**2 / 4  # Relative. Where failure is likely, sharing rows can understate it by this much.
_ROUNDING = 1 + 1e-14  # A certain demand that equals its supply is met.


class Demand(NamedTuple):
    """All that sizing reads from a request, with one entry for each `per_user` figure. Hashable."""

    means: tuple[float, ...]
    stds: tuple[float, ...]
    users: Users
    resource_correlation: float | tuple[tuple[float, ...], ...]
    user_correlation: float

    @classmethod
    def of(cls, part: Request) -> "Demand":
        """The demand of a request without periods."""
        assert part.users is not None
        loads = [(load.mean, load.std) for function in part.functions for load in function.per_user.values()]
        loads += [(link.per_user.mean, link.per_user.std) for link in part.links if link.per_user]
        means, stds = zip(*loads, strict=True)
        return cls(means, stds, part.users, part.resource_correlation, part.user_correlation)


class Aggregate:
    """A mixture over the number of users k of Gaussians with mean kμ and covariance k(1 + (k−1)ρ)Γ."""

    def __init__(self, demand: Demand) -> None:
        counts, rho = tabulate(demand.users), demand.user_correlation
        self._means, self._stds = np.array(demand.means, dtype=np.float64), np.array(demand.stds, dtype=np.float64)
        self._random, self._allowance = self._stds > 1e-100, 1.0
        if len(counts.values) > _FEW_COUNTS and not self._means[~self._random].any() and self._random.any():
            # With no constant demand, failure is smooth in the count. This bounds how fast a margin changes.
            steepest = float((self._means[self._random] / self._stds[self._random]).max()) + _SURE
            moves = np.diff(counts.values) * steepest / deviation(counts.values[:-1], rho)
            counts = thinned(counts, np.minimum(moves / _CELL, 1))
            self._allowance += _CELL_ERROR
        self._counts, self._mass, self._spread = counts.values, counts.mass, deviation(counts.values, rho)
        self._correlation = _simplest(demand.resource_correlation, np.flatnonzero(self._random))
        self.busy = float(counts.mass.sum())  # The chance of at least one user.
        pairs = (1 - rho) * counts.mean + rho * (counts.variance + counts.mean**2)
        self.mean: Floats = counts.mean * self._means  # μ and σ of [20, 21]
        self.std: Floats = np.sqrt(pairs * self._stds**2 + counts.variance * self._means**2)

    def box(self, safety_factor: float) -> Floats:
        return np.maximum(self.mean + safety_factor * self.std, 0)

    def failure(self, supply: Floats) -> float:
        """The chance that some demand exceeds `supply` [13, 14]. Numerical error is added, never subtracted."""
        return min(self._tabulated_failure(supply) * self._allowance, 1)

    def _tabulated_failure(self, supply: Floats) -> float:
        first, last = self._first_above(supply, _SAFE), self._first_above(supply, -_SURE)
        certain = float(self._mass[last:].sum())
        if first == last or not self._random.any():
            return certain
        stds, mass = self._stds[self._random], self._mass[first:last]
        columns = np.stack([supply[self._random] / stds, self._means[self._random] / stds])
        if isinstance(self._correlation, Sampler):
            return certain + self._correlation.failure(self._margins(columns, np.arange(first, last)), mass)
        columns, repeats = _merge_alike(columns)
        return certain + quadrature.failure(
            lambda rows: self._margins(columns, first + rows),
            repeats,
            self._counts[first:last],
            mass,
            self._correlation,
        )

    def _first_above(self, supply: Floats, deviations: float) -> int:
        """Returns the first row of counts at which some demand, at `deviations` above its mean, exceeds `supply`.

        The same then holds for every larger count.
        """
        supply, stds = supply * _ROUNDING, deviations * self._stds

        def above(row: int) -> bool:
            return bool((self._counts[row] * self._means + self._spread[row] * stds > supply).any())

        rows = len(self._counts)
        if not rows or not above(rows - 1):
            return rows
        return 0 if above(0) else bisect_left(range(rows), True, key=above)

    def _margins(self, columns: Floats, rows: Ints) -> Floats:
        supply, mean = columns
        margins: Floats = (supply - self._counts[rows, None] * mean) / self._spread[rows, None]
        return margins.clip(-_FAR, _FAR)


def deviation(counts: Floats, user_correlation: float) -> Floats:
    """Returns the standard deviation of the demand of `counts` users, as a multiple of one user's."""
    return np.sqrt(counts * (1 + (counts - 1) * user_correlation))


def _merge_alike(columns: Floats) -> tuple[Floats, Floats]:
    """Demands that differ only in their unit, as in most templates, are computed once."""
    alike: dict[str, list[int]] = {}
    for index, (supply, mean) in enumerate(columns.T.tolist()):
        alike.setdefault(f"{supply:.13e} {mean:.13e}", []).append(index)
    groups = list(alike.values())
    return columns[:, [group[0] for group in groups]], np.array([len(group) for group in groups], dtype=np.float64)


def _simplest(correlation: float | tuple[tuple[float, ...], ...], kept: Ints) -> float | Sampler:
    """Returns the one correlation that all pairs of the `kept` demands share, or else a sampler for their matrix."""
    if len(kept) < 2:
        return 0.0
    if isinstance(correlation, tuple):
        matrix = np.array(correlation, dtype=np.float64)[np.ix_(kept, kept)]
    else:
        matrix = np.full((len(kept), len(kept)), correlation, dtype=np.float64)
    pairs = matrix[np.triu_indices(len(kept), 1)]
    if pairs.min() == pairs.max():
        return float(pairs[0])
    np.fill_diagonal(matrix, 1)
    return Sampler(matrix)
