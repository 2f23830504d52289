"""How many users there are at any set of sites.

A distribution is a row of counts, one for each of the fixed probabilities in `MASS`. Each count is the highest in its
stretch of the distribution, so a row never understates the users.
"""

from functools import cached_property, lru_cache

import numpy as np
from scipy import special
from scipy.sparse import csr_array

from slicewright.arrays import Floats
from slicewright.model.users import BinomialUsers, FixedUsers, PmfUsers, PoissonUsers, Users
from slicewright.planning.sizing.counts import Counts, tabulate

_RANKS = np.linspace(-2, 8.5, 211)  # The upper end of each stretch, in standard deviations of a normal distribution.
_ABOVE = special.ndtr(-_RANKS)
MASS: Floats = -np.diff(_ABOVE, prepend=1)
LEFT_OUT = float(_ABOVE[-1])  # The probability of more users than the last count.
_COARSE = slice(None, None, 3)  # The ranks that stand for what all sites have in common: their total, or their peak.
_COARSE_MASS = -np.diff(_ABOVE[_COARSE], prepend=1)
_SLOPES = 1.6 ** np.arange(-30.0, 8)  # The values of θ that Chernoff's bound tries, from 1e-6 to 27.
_DEPTHS = np.arange(0.25, 9.1, 0.25) ** 2 / 2  # It gives a count for each of the probabilities exp(−depth).
_THINNED_COUNTS = 130
_ROUNDED_UP = 5  # Ranks: one for the row, and for a thinned pmf one for its total and three for its steps.


class SiteUsers:
    means: Floats  # For each site.
    variances: Floats

    def at(self, sets: csr_array) -> Floats:
        """A distribution for each row of `sets`, which has the fraction of every site that belongs to the set."""
        raise NotImplementedError


class _Spread(SiteUsers):
    """One population. Each user is at a site at random."""

    def __init__(self, users: Users, shares: tuple[float, ...]) -> None:
        self._users, self._total = users, tabulate(users)
        self._shares = np.array(shares) / sum(shares)
        self.means = self._total.mean * self._shares
        self.variances = self.means * (1 - self._shares) + self._total.variance * self._shares**2
        self._whole = lru_cache(maxsize=2048)(self._thinned)

    def at(self, sets: csr_array) -> Floats:
        shares = np.minimum((sets > 0) @ self._shares, 1).round(14).tolist()
        rows = np.array([self._whole(share) for share in shares]).reshape(-1, len(MASS))
        for index in np.unique(sets.tocoo().row[sets.data < 1]).tolist():
            divided = slice(*sets.indptr[index : index + 2])
            one = self._shares[sets.indices[divided]] @ np.expm1(np.outer(sets.data[divided], _SLOPES))
            bound = _bounded(np.outer(self._whole(1.0)[_COARSE], np.log1p(one)))
            rows[index] = np.minimum(rows[index] * sets.data[divided].max(), bound)
        return rows

    def _thinned(self, share: float) -> Floats:
        match self._users:
            case PoissonUsers(mean=mean):
                return _row(tabulate(PoissonUsers.model_construct(mean=mean * share)))
            case FixedUsers(count=count):
                return _row(tabulate(BinomialUsers.model_construct(n=count, p=share)))
            case BinomialUsers(n=count, p=p):
                return _row(tabulate(BinomialUsers.model_construct(n=count, p=p * share)))
            case PmfUsers():
                total = _row(self._total)
                return total * share if share in (0, 1) else _binomial_mixture(total, share)


class _Joined(SiteUsers):
    """A population for each site, joined by a Gaussian copula."""

    def __init__(self, users: tuple[Users, ...], correlation: float) -> None:
        tables = [tabulate(each) for each in users]
        self.means, self.variances = np.array([(table.mean, table.variance) for table in tables]).T
        self._rows, self._correlation = np.array([_row(table) for table in tables]), correlation

    def at(self, sets: csr_array) -> Floats:
        rows: Floats = sets @ self._rows  # Exact for one site, and when all peak together.
        sizes = np.diff(sets.indptr)
        if self._correlation < 1 and len(several := np.flatnonzero(sizes > 1)):
            # A fraction's cumulant function is at most that fraction of the whole site's, since it is convex.
            for index, cumulants in zip(several, sets[several] @ self._cumulants, strict=True):
                # If no site is above its own count for 1/n of a probability, the sum is not above theirs.
                deeper = np.searchsorted(-_ABOVE, -_ABOVE / sizes[index]).clip(max=len(MASS) - 1)
                rows[index] = np.minimum(rows[index][deeper], _bounded(cumulants.reshape(-1, len(_SLOPES))))
        return rows

    @cached_property
    def _cumulants(self) -> Floats:
        """log E[exp(θ·users)] for each site, given each rank of the common factor. Given that, they are independent."""
        common, own = np.sqrt([self._correlation, 1 - self._correlation])
        above = special.ndtr((common * _RANKS[_COARSE, None] - _RANKS) / own)
        above[:, -1] = 0
        chances = -np.diff(above, prepend=1, axis=1)
        cumulants = np.empty((len(self._rows), len(chances) * len(_SLOPES)))
        for site, row in enumerate(self._rows):
            counts, firsts = np.unique(row, return_index=True)
            moments = np.add.reduceat(chances, firsts, axis=1) @ np.exp(np.outer(counts - counts[-1], _SLOPES))
            cumulants[site] = (np.log(moments + 1e-300) + counts[-1] * _SLOPES).ravel()
        return cumulants


@lru_cache(maxsize=8)
def spread(users: Users, shares: tuple[float, ...]) -> SiteUsers:
    return _Spread(users, shares)


@lru_cache(maxsize=2)
def joined(users: tuple[Users, ...], correlation: float) -> SiteUsers:
    return _Joined(users, correlation)


def understated(rows: Floats) -> Floats:
    """For single sites: rows that never overstate the users, for lower bounds. It undoes the rounding up."""
    return np.pad(rows, ((0, 0), (_ROUNDED_UP, 0)))[:, : len(MASS)]


def fingerprints(length: int) -> Floats:
    """Two vectors have the same product with this only if they are equal."""
    return 1 + np.random.default_rng(0).random(length)


def _row(table: Counts) -> Floats:
    return _ranked(np.append(0, table.values), np.append(0, table.mass))


def _ranked(counts: Floats, mass: Floats) -> Floats:
    order = np.argsort(counts, kind="stable")
    beyond = np.append(np.cumsum(mass[order][:0:-1])[::-1], 0)
    return np.asarray(counts[order][np.searchsorted(-beyond, -_ABOVE)])


def _bounded(cumulants: Floats) -> Floats:
    """Chernoff's bound on a sum, from its cumulant function for each of the coarse ranks."""
    counts = ((cumulants[:, None, :] + _DEPTHS[:, None]) / _SLOPES).min(axis=2)
    mass = np.outer(_COARSE_MASS, -np.diff(np.exp(-_DEPTHS), prepend=1))
    return _ranked(counts.ravel(), mass.ravel())


def _binomial_mixture(total: Floats, share: float) -> Floats:
    """The users that fall to `share`. A wide binomial is taken in steps, each counted at its upper end."""
    counts, firsts = np.unique(total, return_index=True)
    n = counts[:, None]
    std = np.sqrt(n * share * (1 - share))
    step = np.ceil(std / 8).clip(min=1)
    values = np.floor(n * share - 4.5 * std).clip(min=0) + step * np.arange(_THINNED_COUNTS)
    logs = values * special.logit(share) - special.gammaln(values + 1) - special.gammaln((n - values + 1).clip(min=0))
    mass = np.exp(logs - logs.max(axis=1, keepdims=True))
    mass *= (np.add.reduceat(MASS, firsts) / mass.sum(axis=1))[:, None]
    return _ranked(np.minimum(values + step - 1, n).ravel(), mass.ravel())
