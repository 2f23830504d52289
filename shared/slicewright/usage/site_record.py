"""The use at each of a slice's sites, in bounded memory. A trial is all that was sampled at one site at one time.

Every site has running counts and its newest trials. A verdict needs many trials in a row, so the sites are ranked by
their excess of misses, and the site of rank r keeps 1/r as many as the first.
"""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from slicewright.arrays import Floats, Ints
from slicewright.model import limits
from slicewright.usage.review import Review
from slicewright.usage.trials import TRIAL, Trials, in_outage, merged, misses, with_sites

_KEPT = np.dtype([("site", "<u2"), *TRIAL.descr])  # In the record, a site is its row in the table.
_SITE = np.dtype(
    [
        ("key", "<i8"),
        ("first", "<i8"),  # From this time until `horizon`, trials have been counted and may have been dropped.
        ("horizon", "<i8"),
        ("samples", "<f8"),  # This and the rest start afresh at a resize.
        ("misses", "<f8"),
        ("excess", "<f4"),  # At the horizon.
        ("peak", "<f4"),  # The highest `users` of a trial.
    ]
)
_HEAD = np.dtype([("samples", "<f8"), ("misses", "<f8"), ("since", "<i8"), ("sites", "<i8")])
MOST_TRIALS, LEAST_TRIALS = 4096, 4
_MOST_SITES = 2 * limits.SITES  # Resizes may bring ever new ones.
_TOLERATED = 2  # Times the allowed rate. Below it a site's excess drains away.


@dataclass(frozen=True)
class SiteRecord:
    table: NDArray[Any] = field(default_factory=lambda: np.zeros(0, _SITE))  # The most suspect site comes first.
    trials: Trials = field(default_factory=lambda: np.zeros(0, _KEPT))  # By site, then by time.
    samples: float = 0  # Of all the sites, over the slice's whole life.
    misses: float = 0
    since: int = 0  # The last resize.

    @classmethod
    def decode(cls, data: bytes) -> Self:
        if not data:
            return cls()
        samples, missed, since, sites = np.frombuffer(data, _HEAD, 1)[0].tolist()
        table = np.frombuffer(data, _SITE, sites, _HEAD.itemsize)
        return cls(table, np.frombuffer(data, _KEPT, offset=_HEAD.itemsize + table.nbytes), samples, missed, since)

    def encode(self) -> bytes:
        head = np.array([(self.samples, self.misses, self.since, len(self.table))], _HEAD)
        return head.tobytes() + self.table.tobytes() + self.trials.tobytes()

    def of(self, row: int) -> Trials:
        """The kept trials of one site."""
        return self.trials[self._bounds[row] : self._bounds[row + 1]]

    @cached_property
    def _bounds(self) -> Ints:
        return np.searchsorted(self.trials["site"], np.arange(len(self.table) + 1))

    def kept(self) -> Trials:
        return with_sites(self.trials, self.table["key"][self.trials["site"]])

    def weigh(self, trials: Trials) -> Floats:
        """1 for each SITE_TRIAL that `adding` would count, and otherwise 0."""
        if not len(self.table):
            return np.ones(len(trials))
        by_key, rows = np.argsort(self.table["key"]), trials.copy()
        rows["site"] = by_key[np.searchsorted(self.table["key"][by_key], trials["site"]).clip(max=len(by_key) - 1)]
        return np.where(self.table["key"][rows["site"]] == trials["site"], _countable(self.table, rows), 1.0)

    def adding(self, new: Trials, since: int, allowed: float, review: Review | None = None) -> "SiteRecord":
        """With the SITE_TRIALs `new`. One among a site's dropped trials may be a repeat, so it is not counted."""
        if not len(new) and since <= self.since:
            return self
        keys = np.setdiff1d(new["site"], self.table["key"])
        table = np.concatenate([self.table, np.zeros(len(keys), _SITE)])
        table["key"][len(self.table) :] = keys
        if since > self.since:
            for name in ("samples", "misses", "excess", "peak"):
                table[name] = 0
        since, by_key, added = max(since, self.since), np.argsort(table["key"]), new.astype(_KEPT)
        added["site"] = by_key[np.searchsorted(table["key"][by_key], new["site"])]
        trials = merged(np.concatenate([self.trials, added]))
        totals = np.array([self.samples, self.misses], np.float64)
        for each, sign in ((trials, 1), (self.trials, -1)):
            counted = each[_countable(table, each)]
            totals += sign * len(counted), sign * misses(counted).sum()
            recent = counted[counted["time"] >= since]
            table["samples"] += sign * np.bincount(recent["site"], minlength=len(table))
            table["misses"] += sign * np.bincount(recent["site"], misses(recent), len(table))
        recent = added[added["time"] >= since]
        np.maximum.at(table["peak"], recent["site"], recent["users"])
        ranked = _ranked(table, trials, review or Review(), allowed)
        return SiteRecord(*ranked, float(totals[0]), float(totals[1]), since)


def _countable(table: NDArray[Any], trials: Trials) -> NDArray[np.bool_]:
    sites, times = trials["site"], trials["time"]
    return np.asarray((times < table["first"][sites]) | (times >= table["horizon"][sites]))


def _ranked(table: NDArray[Any], trials: Trials, review: Review, allowed: float) -> tuple[NDArray[Any], Trials]:
    """Orders the sites, and drops the trials that their ranks leave no room for."""
    sites, times = trials["site"], trials["time"]
    reviewed, counts = review(trials, table["key"][sites])
    steps = (misses(reviewed) - min(_TOLERATED * allowed, (1 + allowed) / 2)) * counts
    onward, ends = times >= table["horizon"][sites], np.cumsum(np.bincount(sites, minlength=len(table)))
    carried = _excess(table["excess"], sites[onward], steps[onward])
    order = np.lexsort((-times[ends - 1], -np.maximum(carried, _excess(np.zeros(len(table)), sites, steps))))
    ranks = np.argsort(order)
    room = np.maximum(MOST_TRIALS // (ranks + 1), LEAST_TRIALS) * (ranks < _MOST_SITES)
    dropped = np.arange(len(trials)) < (ends - room)[sites]
    lasting = dropped & onward & ~in_outage(trials)  # A site that is served again must not keep its rank.
    table["excess"] = _excess(table["excess"], sites[lasting], steps[lasting])
    table["first"][table["horizon"] == 0] = np.iinfo(np.int64).max
    np.minimum.at(table["first"], sites[dropped], times[dropped])
    np.maximum.at(table["horizon"], sites[dropped], times[dropped] + 1)
    kept = trials[~dropped]
    kept["site"] = ranks[kept["site"]]
    return table[order[:_MOST_SITES]], kept[np.argsort(kept["site"], kind="stable")]


def _excess(before: Floats, sites: Ints, steps: Floats) -> Floats:
    """Each site's running sum of its steps, which starts from `before` and never falls below 0 (Page's CUSUM)."""
    excess = before.astype(np.float64)
    if len(sites):
        firsts = np.flatnonzero(np.append(True, sites[1:] != sites[:-1]))
        sums = np.append(0, np.cumsum(steps))
        last = sums[np.append(firsts[1:], len(steps))]
        unbroken = excess[sites[firsts]] + last - sums[firsts]
        excess[sites[firsts]] = np.maximum(unbroken, last - np.minimum.reduceat(sums[1:], firsts))
    return excess
