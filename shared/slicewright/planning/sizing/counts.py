"""Tabulates the distribution of the number of users, and shrinks large tables."""

import math
from typing import NamedTuple

import numpy as np

from slicewright.arrays import Floats
from slicewright.model.users import BinomialUsers, FixedUsers, PmfUsers, PoissonUsers, Users

_MOST_ROWS = 16_384
_NEGLIGIBLE = 1e-19  # Far below a hundredth of the least failure probability that may be promised.


class Counts(NamedTuple):
    """The positive user counts in rising order, with their probabilities. The rest is the chance of no user."""

    values: Floats
    mass: Floats
    mean: float
    variance: float


def tabulate(users: Users) -> Counts:
    values, mass = _table(users)
    mass = mass / mass.sum()
    mean = float(values @ mass)
    variance = float((values - mean) ** 2 @ mass)
    kept = (values > 0) & (mass > _NEGLIGIBLE)
    values, mass = values[kept], mass[kept]
    if len(values) > _MOST_ROWS:
        # Neighbours merge into the largest of them, which can only overstate demand.
        firsts = np.arange(0, len(values), math.ceil(len(values) / _MOST_ROWS))
        values, mass = np.maximum.reduceat(values, firsts), np.add.reduceat(mass, firsts)
    return Counts(values, mass, mean, variance)


def thinned(counts: Counts, gaps: Floats) -> Counts:
    """Shrinks the table: of the counts within one unit of distance, by `gaps`, only the lowest and highest remain.

    They share the mass so that its mean stays. That widens the distribution, and so overstates a rare failure.
    """
    cells = np.floor(np.concatenate([[0], np.cumsum(gaps)]))
    firsts = np.flatnonzero(np.diff(cells, prepend=-1))
    low, high = counts.values[firsts], np.maximum.reduceat(counts.values, firsts)
    whole = np.add.reduceat(counts.mass, firsts)
    mean = np.add.reduceat(counts.mass * counts.values, firsts) / whole
    upper = whole * np.where(low < high, np.clip((mean - low) / np.maximum(high - low, 1), 0, 1), 0)
    values, mass = np.column_stack([low, high]).ravel(), np.column_stack([whole - upper, upper]).ravel()
    return counts._replace(values=values[mass > 0], mass=mass[mass > 0])


def _table(users: Users) -> tuple[Floats, Floats]:
    """Counts, and weights proportional to their probabilities."""
    match users:
        case FixedUsers(count=count):
            return _certain(count)
        case PmfUsers(counts=counts, probabilities=probabilities):
            order = np.argsort(counts)
            return np.array(counts, dtype=np.float64)[order], np.array(probabilities, dtype=np.float64)[order]
        case PoissonUsers(mean=mean):
            if mean == 0:
                return _certain(0)
            values = _around(mean, mean, math.inf)
            return values, _from_ratios(math.log(mean) - np.log(values[1:]))
        case BinomialUsers(n=n, p=p):
            if p in (0, 1):
                return _certain(n * p)
            values = _around(n * p, n * p * (1 - p), n)
            return values, _from_ratios(np.log((n - values[:-1]) / values[1:]) + math.log(p) - math.log1p(-p))


def _certain(count: float) -> tuple[Floats, Floats]:
    return np.array([count], dtype=np.float64), np.ones(1)


def _around(mean: float, variance: float, most: float) -> Floats:
    """Returns the counts with any real probability. Cutting the lower tail shorter can only overstate demand."""
    std = math.sqrt(variance)
    low, high = max(mean - 7 * std - 20, 0), min(mean + 9 * std + 30, most)
    return np.arange(math.floor(low), math.ceil(high) + 1, dtype=np.float64)


def _from_ratios(log_ratios: Floats) -> Floats:
    """Weights from the ratio of each probability to the one before, which stays accurate for huge counts."""
    logs = np.concatenate([[0], np.cumsum(log_ratios)])
    weights: Floats = np.exp(logs - logs.max())
    return weights
