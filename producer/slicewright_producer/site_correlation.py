"""The one correlation that joins the histories of many sites, in a Gaussian copula. Pure and internal.

It is measured for each pair on the times that both have, averaged, and then raised until the copula's total covers the
busiest times of the real one. Whatever cannot be measured counts as peaking together.
"""

from bisect import bisect_left
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import special
from scipy.sparse import csr_array

from slicewright.arrays import Floats, Ints, Mask
from slicewright.model.clock import DAY_SECONDS

_CANDIDATES = np.arange(101) / 100
_SLOTS = 5  # In the usual step. Samples in one slot are simultaneous, since pollers are seldom exactly on time.
_LEAST_SHARED = 30  # Samples that a pair needs.
_TERMS = 40  # Of Mehler's series. Leaving out the rest can only raise the result.
_PRESENT = 0.8  # A time has a total if its sites hold this share of the mean users.
_CELLS = 4_000_000  # In a dense block of sites by times, or by draws.
_DRAWS = (4_000, 50_000)  # The more sites, the less a total depends on anything but the common factor.


class History(NamedTuple):
    times: Floats  # Rising seconds.
    values: Floats


class Measured(NamedTuple):
    correlation: float
    unknown: float  # The share of the pairs that have too few times in common.
    total: Floats  # Of all the sites together, at each time that has one.


def measure(histories: Sequence[History]) -> Measured:
    """Takes two or more histories, none of them constant."""
    step = float(np.median([np.median(np.diff(one.times)) for one in histories])) or 1.0
    width, columns, values = _aligned(histories, step / _SLOTS)
    starts, indices = np.cumsum([0, *map(len, columns)]), np.concatenate(columns)

    def table(rows: Sequence[Floats]) -> csr_array:
        return csr_array((np.concatenate(rows), indices, starts), (len(rows), width))

    scores, terms = zip(*map(_scores, values), strict=True)
    present = table([np.ones(len(each)) for each in values])
    pairs, shared = _pairs(table(scores), present)
    # A few hours of a longer history do not show whether the daily cycles agree.
    halves = np.diff(starts) / 2
    needed = np.minimum.outer(halves, halves).clip(max=DAY_SECONDS / step).clip(min=_LEAST_SHARED)
    known = np.isfinite(pairs) & (shared >= needed)
    # One standard error more, so that a short history does not pass for independence.
    pairs = np.where(known, pairs + (1 - pairs**2) / np.sqrt(shared.clip(min=1)), 0)
    # Large sites decide the total, but a link may carry only small ones.
    weightings = (np.array([each.std() for each in values]), np.ones(len(values)))
    correlation = max(_average(pairs, known, np.array(terms), weights) for weights in weightings)
    means = np.array([each.mean() for each in values])
    cover = means @ present / (means.sum() or 1)
    whole = cover >= _PRESENT
    total = table(values).sum(axis=0)[whole] / cover[whole]
    return Measured(correlation, float((~known)[~np.eye(len(values), dtype=np.bool_)].mean()), total)


def covering(users: Sequence[tuple[ArrayLike, ArrayLike]], least: float, shares: Floats, levels: Floats) -> float:
    """The first correlation from `least` whose total is at `levels` or above for these `shares` of the time.

    Each site's `users` are rising counts, and their weights.
    """
    draws = int(np.clip(_CELLS // len(users), *_DRAWS))
    common = special.ndtri((np.arange(draws) + 0.5) / draws)
    steps = [(np.array(counts), special.ndtri(np.cumsum(mass)[:-1] / np.sum(np.array(mass)))) for counts, mass in users]

    def covers(correlation: float) -> bool:
        random, total = np.random.default_rng(0), np.zeros(draws)
        for counts, edges in steps:
            ranks = correlation**0.5 * common + (1 - correlation) ** 0.5 * random.standard_normal(draws)
            total += counts[np.searchsorted(edges, ranks)]
        return bool((np.quantile(total, 1 - shares, method="higher") >= levels * (1 - 1e-9)).all())

    candidates = _CANDIDATES[least - 1e-9 <= _CANDIDATES].tolist()
    return float(candidates[0 if covers(candidates[0]) else bisect_left(candidates[:-1], True, key=covers)])


def _aligned(histories: Sequence[History], slot: float) -> tuple[int, list[Ints], list[Floats]]:
    """The number of slots, and for each history which of them it has, with its highest value in each."""
    origin, slots, values = histories[0].times[0], [], []
    for one in histories:
        own, firsts = np.unique(((one.times - origin) / slot).round(), return_index=True)
        slots.append(own)
        values.append(np.maximum.reduceat(one.values, firsts))
    every = np.unique(np.concatenate(slots))
    return len(every), [np.searchsorted(every, own) for own in slots], values


def _scores(values: Floats) -> tuple[Floats, Floats]:
    """Normal scores, with ties at the mean of their ranks' stretch, and the scores' Hermite coefficients.

    Ties weaken a correlation: under a copula with ρ, two sites' scores correlate by the sum of aₖ·bₖ·ρᵏ.
    """
    _, level_of, repeats = np.unique(values, return_inverse=True, return_counts=True)
    mass = repeats / len(values)
    edges = special.ndtri(np.cumsum(mass[:-1]))
    density = np.exp(-(edges**2) / 2) / np.sqrt(2 * np.pi)
    levels = -np.diff(density, prepend=0, append=0) / mass
    levels /= np.sqrt(mass @ levels**2) or 1
    terms, before, hermite = np.zeros(_TERMS), np.zeros(len(edges)), np.diff(levels) * density
    for order in range(_TERMS):
        terms[order] = hermite.sum() / (order + 1) ** 0.5
        before, hermite = hermite, (edges * hermite - order**0.5 * before) / (order + 1) ** 0.5
    return levels[level_of], terms


def _pairs(scores: csr_array, present: csr_array) -> tuple[Floats, Floats]:
    """Each pair's correlation over the times that both have, or NaN if one is constant then; and their number."""
    sites, times = scores.shape
    shared, sums, squares, products = np.zeros((4, sites, sites), dtype=np.float32)
    for start in range(0, times, width := max(_CELLS // sites, 1)):
        block, has = (each[:, start : start + width].toarray().astype(np.float32) for each in (scores, present))
        shared += has @ has.T
        sums += block @ has.T
        squares += block**2 @ has.T
        products += block @ block.T
    means = sums / shared.clip(min=1)
    spreads = squares - sums * means
    spreads[spreads <= 1e-3 * squares] = np.nan
    pairs = ((products - sums * means.T) / np.sqrt(spreads * spreads.T)).clip(-1, 1)
    return np.asarray(pairs), np.asarray(shared)


def _average(pairs: Floats, known: Mask, terms: Floats, sizes: Floats) -> float:
    """The copula's correlation that gives the known pairs their mean, averaged with 1 for the others."""
    weights = np.outer(sizes, sizes)
    np.fill_diagonal(weights, 0)
    everything = weights.sum()
    weights *= known
    if not weights.any():
        return 1.0
    series = ((weights @ terms) * terms).sum(axis=0)
    expected = np.polynomial.polynomial.polyval(_CANDIDATES, [0, *series])
    found = np.interp((weights * pairs).sum(), expected, _CANDIDATES)
    return round(float(1 - (1 - found) * weights.sum() / everything), 2)
