"""The demand of all a slice's users together."""

from bisect import bisect_left
from typing import NamedTuple

import numpy as np

from slicewright.model.request import Request
from slicewright.model.users import Users
from slicewright.planning.arrays import Floats, Ints
from slicewright.planning.demand import quadrature
from slicewright.planning.demand.counts import tabulate
from slicewright.planning.demand.sampling import Sampler

_SURE = 7  # A mean this many standard deviations above the supply counts as certain failure.
_FAR = 30  # Margins are clipped here, where no probability is left.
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
        self._counts, self._mass = counts.values, counts.mass
        self._spread = np.sqrt(counts.values * (1 + (counts.values - 1) * rho))
        self._means, self._stds = np.array(demand.means, dtype=np.float64), np.array(demand.stds, dtype=np.float64)
        self._random = self._stds > 1e-100
        self._correlation = _simplest(demand.resource_correlation, np.flatnonzero(self._random))
        self.busy = float(counts.mass.sum())  # The chance of at least one user.
        pairs = (1 - rho) * counts.mean + rho * (counts.variance + counts.mean**2)
        self.mean: Floats = counts.mean * self._means  # μ and σ of [20, 21]
        self.std: Floats = np.sqrt(pairs * self._stds**2 + counts.variance * self._means**2)

    def box(self, safety_factor: float) -> Floats:
        return np.maximum(self.mean + safety_factor * self.std, 0)

    def failure(self, supply: Floats) -> float:
        """The chance that some demand exceeds `supply` [13, 14]. Numerical error is added, never subtracted."""
        rows = self._rows_in_doubt(supply)
        certain = float(self._mass[rows:].sum())
        if not rows or not self._random.any():
            return certain
        stds = self._stds[self._random]
        columns = np.stack([supply[self._random] / stds, self._means[self._random] / stds])
        if isinstance(self._correlation, Sampler):
            return certain + self._correlation.failure(self._margins(columns, np.arange(rows)), self._mass[:rows])
        columns, repeats = _merge_alike(columns)
        return certain + quadrature.failure(
            lambda chosen: self._margins(columns, chosen),
            repeats,
            self._counts[:rows],
            self._mass[:rows],
            self._correlation,
        )

    def _rows_in_doubt(self, supply: Floats) -> int:
        """How many of the counts do not fail for certain. More users never make failure less likely."""

        def fails(row: int) -> bool:
            least = self._counts[row] * self._means - _SURE * self._spread[row] * self._stds
            return bool((least > supply * _ROUNDING).any())

        rows = len(self._counts)
        return bisect_left(range(rows), True, key=fails) if rows and fails(rows - 1) else rows

    def _margins(self, columns: Floats, rows: Ints) -> Floats:
        supply, mean = columns
        margins: Floats = (supply - self._counts[rows, None] * mean) / self._spread[rows, None]
        return margins.clip(-_FAR, _FAR)


def _merge_alike(columns: Floats) -> tuple[Floats, Floats]:
    """Demands that differ only in their unit, as in most templates, are computed once."""
    alike: dict[str, list[int]] = {}
    for index, (supply, mean) in enumerate(columns.T.tolist()):
        alike.setdefault(f"{supply:.13e} {mean:.13e}", []).append(index)
    groups = list(alike.values())
    return columns[:, [group[0] for group in groups]], np.array([len(group) for group in groups], dtype=np.float64)


def _simplest(correlation: float | tuple[tuple[float, ...], ...], kept: Ints) -> float | Sampler:
    """One number where quadrature applies to the demands `kept`, and otherwise a sampler."""
    if len(kept) < 2:
        return 0.0
    if isinstance(correlation, tuple):
        matrix = np.array(correlation, dtype=np.float64)[np.ix_(kept, kept)]
    else:
        matrix = np.full((len(kept), len(kept)), correlation, dtype=np.float64)
    pairs = matrix[np.triu_indices(len(kept), 1)]
    if pairs.min() == pairs.max() >= 0:
        return float(pairs[0])
    np.fill_diagonal(matrix, 1)
    return Sampler(matrix)
