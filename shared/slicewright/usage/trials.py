"""A slice's record of use, in bounded memory. A trial is all that was sampled at one time.

The newest trials are all kept. Each step further back keeps half as many. They are chosen by a hash of their time,
so a trial that is sent twice is either recognised as a duplicate or dropped both times.
"""

import hashlib
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from slicewright.arrays import Floats, Ints, Mask
from slicewright.model import limits

TRIAL = np.dtype(
    [
        ("time", "<i8"),
        ("load", "<f4"),  # The largest demand, as a share of its supply.
        ("users", "<f4"),  # -1 if they were not counted. With sites, the demand in users' mean demands.
        ("chance", "<f4"),  # The probability that this many users exceed a supply, by the request's model.
        ("measured", "u1"),  # The sum of the flags MEASURED and OUTAGE.
    ]
)
SITE_TRIAL = np.dtype([("site", "<i8"), *TRIAL.descr])
MEASURED = 1  # A demand itself was sampled.
OUTAGE = 2  # Some of the users that it is about had no place.
Trials = NDArray[Any]
AIM = 0.25  # A suggested size would have had this share of the allowed misses.
NEWEST = 12_288  # Over eight days at a sample a minute.
_EACH_STEP = 1024
_STEPS = 40
_HEAD = np.dtype([("samples", "<f8"), ("misses", "<f8"), ("first", "<i8"), ("horizons", "<i8", _STEPS)])
MOST_BYTES = _HEAD.itemsize + (NEWEST + _STEPS * _EACH_STEP) * TRIAL.itemsize


@lru_cache(maxsize=2 * limits.SITES)
def site_key(node: str) -> int:
    return int.from_bytes(hashlib.blake2b(node.encode(), digest_size=8).digest(), "little", signed=True)


def with_sites(trials: Trials, sites: Ints | int = 0) -> Trials:
    """As SITE_TRIALs, by default with the site that stands for the totals."""
    result = np.zeros(len(trials), SITE_TRIAL)
    result["site"] = sites
    for name in TRIAL.names or ():
        result[name] = trials[name]
    return result


def in_outage(trials: Trials) -> Mask:
    return np.asarray(trials["measured"] >= OUTAGE)


def misses(trials: Trials) -> Floats:
    """1 where a demand exceeded its supply. Where only users were counted, the chance that one did."""
    return np.where(trials["measured"] & MEASURED, trials["load"] > 1, trials["chance"]).astype(np.float64)


def merged(trials: Trials) -> Trials:
    """Sorts trials by site, if they have one, and time. Merges those that agree in both, by each field's maximum."""
    if not len(trials):
        return trials
    keys = [name for name in ("time", "site") if name in (trials.dtype.names or ())]
    trials = trials.take(np.lexsort([trials[name] for name in keys]))
    firsts = np.flatnonzero(np.append(True, np.any([trials[name][1:] != trials[name][:-1] for name in keys], axis=0)))
    result = trials.take(firsts)
    if len(firsts) < len(trials):
        for name in ("load", "users", "chance", "measured"):
            result[name] = np.maximum.reduceat(trials[name], firsts)
    return result


@dataclass(frozen=True)
class UsageRecord:
    trials: Trials = field(default_factory=lambda: np.zeros(0, TRIAL))
    samples: float = 0
    misses: float = 0
    first: int = np.iinfo(np.int64).max  # The earliest time ever seen.
    horizons: Ints = field(default_factory=lambda: np.zeros(_STEPS, np.int64))  # Before each, half as many are kept.

    @classmethod
    def decode(cls, data: bytes) -> Self:
        if not data:
            return cls()
        samples, missed, first, horizons = np.frombuffer(data, _HEAD, 1)[0]
        return cls(np.frombuffer(data, TRIAL, offset=_HEAD.itemsize), float(samples), float(missed), first, horizons)

    def encode(self) -> bytes:
        head = np.array([(self.samples, self.misses, self.first, self.horizons)], _HEAD)
        return head.tobytes() + self.trials.tobytes()

    @property
    def weights(self) -> Floats:
        """How many trials each kept one stands for."""
        return np.exp2(_steps(self.horizons, self.trials["time"]), dtype=np.float64)

    def kept(self) -> Trials:
        return with_sites(self.trials)

    def weigh(self, trials: Trials) -> Floats:
        """What each would count for in the totals, as `adding` works them out."""
        steps = _steps(self.horizons, times := trials["time"])
        return np.where(times < self.first, 1, _kept(times, steps) * 2.0**steps)

    def adding(self, new: Trials) -> "UsageRecord":
        """Returns the record with `new` added. Totals are exact, but estimated for late trials among thinned ones."""
        if not len(new := merged(new)):
            return self
        steps = _steps(self.horizons, new["time"])
        kept, earliest = _kept(new["time"], steps), new["time"] < self.first
        trials = merged(np.concatenate([self.trials, new[kept]]))
        before, after = _totals(self.trials, self.horizons), _totals(trials, self.horizons, self.first)
        samples, missed = after - before + (earliest.sum(), misses(new[earliest]).sum())
        trials, horizons = _thinned(trials, self.horizons.copy())
        return UsageRecord(
            trials, self.samples + samples, self.misses + missed, min(self.first, new["time"][0]), horizons
        )


def _totals(trials: Trials, horizons: Ints, start: int = 0) -> Floats:
    trials = trials[np.searchsorted(trials["time"], start) :]
    weights = 2.0 ** _steps(horizons, trials["time"])
    return np.array([weights.sum(), (weights * misses(trials)).sum()])


def _steps(horizons: Ints, times: Ints) -> Ints:
    return _STEPS - np.searchsorted(horizons[::-1], times, side="right")


def _kept(times: Ints, steps: Ints | int) -> NDArray[np.bool_]:
    """Marks one in 2**steps of the times, however regularly they are spaced. The hash is SplitMix64's."""
    mixed = times.astype(np.uint64)
    for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)):
        mixed = (mixed ^ (mixed >> np.uint64(shift))) * np.uint64(factor)
    return np.asarray((mixed >> np.uint64(64 - _STEPS)).astype(np.int64) < 2 ** (_STEPS - steps))


def _thinned(trials: Trials, horizons: Ints) -> tuple[Trials, Ints]:
    for step in range(_STEPS):
        times = trials["time"]
        end = int(np.searchsorted(times, horizons[step - 1])) if step else len(times)
        oldest = end - (_EACH_STEP if step else NEWEST)
        if oldest <= 0:
            break
        if times[oldest - 1] >= horizons[step]:
            horizons[step] = times[oldest]
            trials = trials[(times >= horizons[step]) | _kept(times, step + 1)]
    return trials, horizons
