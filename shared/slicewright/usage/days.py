"""A slice's trials summed by day in UTC and by site. The sums are kept as long as its bill, and answer for any period.

The sums of what each kind of resource was used for have the same form: see `kinds.py`.
"""

from typing import Any, NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from slicewright.arrays import Floats, Ints, Mask
from slicewright.model.clock import DAY
from slicewright.usage.trials import SITE_TRIAL, Trials, in_outage, merged, misses

_SUMS = ("samples", "misses", "outage_samples", "outage_misses")  # The first two are of the time with a place.
DAY_ROW = np.dtype(
    [
        ("site", "<i8"),  # 0 for the totals.
        ("first", "<i8"),  # The times of its first and last trial.
        ("last", "<i8"),
        *((name, "<f8") for name in _SUMS),
        ("peak", "<f4"),  # The highest load, with a place.
        ("rough", "u1"),  # Whether a thinned trial stood in for others.
    ]
)
Days = NDArray[Any]
MOST_ROWS = 4096  # Beyond that, all but the newest half are summed by month.


class Record(Protocol):
    def kept(self) -> Trials:
        """Its trials, of the type SITE_TRIAL."""

    def weigh(self, trials: Trials) -> Floats:
        """How many trials each of these counts for in its totals."""


def decode(data: bytes) -> Days:
    return np.frombuffer(data, DAY_ROW)


def of_trials(trials: Trials, weights: Floats | float = 1) -> Days:
    """A row for each SITE_TRIAL."""
    rows, outage, missed = np.zeros(len(trials), DAY_ROW), in_outage(trials), weights * misses(trials)
    rows["site"], rows["first"], rows["last"] = trials["site"], trials["time"], trials["time"]
    rows["samples"], rows["misses"] = weights * ~outage, missed * ~outage
    rows["outage_samples"], rows["outage_misses"] = weights * outage, missed * outage
    rows["peak"], rows["rough"] = trials["load"] * ~outage, np.abs(weights) > 1
    return rows


def adding(days: Days, record: Record, new: Trials) -> Days:
    """With the SITE_TRIALs `new`, which `record` does not have yet. As there, a repeat counts once."""
    kept = record.kept()
    if not len(days):  # An earlier release kept no sums.
        days = of_trials(kept, record.weigh(kept))
    met = kept[np.isin(kept["time"], new["time"])]
    both = merged(np.concatenate([met, new]))
    return summed(np.concatenate([days, of_trials(both, record.weigh(both)), of_trials(met, -record.weigh(met))]))


def summed(rows: Days, buckets: Ints | None = None) -> Days:
    """One row for each site and bucket, by default a day. The oldest come first."""
    if not len(rows):
        return rows
    buckets = rows["first"] // DAY if buckets is None else buckets
    order = np.lexsort((rows["site"], buckets))
    rows, buckets = rows[order], buckets[order]
    firsts = np.flatnonzero(np.append(True, (buckets[1:] != buckets[:-1]) | (rows["site"][1:] != rows["site"][:-1])))
    result = rows[firsts]
    for names, how in ((_SUMS, np.add), (("first",), np.minimum), (("last", "peak", "rough"), np.maximum)):
        for name in names:
            result[name] = how.reduceat(rows[name], firsts)
    return result


def bounded(days: Days, oldest: int) -> Days:
    days = days[days["last"] >= oldest]
    if len(days) <= MOST_ROWS:
        return days
    day = days["first"] // DAY
    month = day.astype("M8[D]").astype("M8[M]").astype("M8[D]").astype(np.int64)
    return summed(days, np.where(day <= day[-MOST_ROWS // 2], month, day))


def cut_by(days: Days, start: int, end: int) -> Mask:
    """The rows that lie partly within [start, end)."""
    first, last = days["first"], days["last"]
    return np.asarray(((first < start) & (start <= last)) | ((first < end) & (end <= last)))


def split(days: Days, kept: Trials, start: int, end: int) -> Days:
    """Replaces each row that is cut by its trials, if `kept` still has them all."""
    cut = cut_by(days, start, end)
    kept = kept[(days["first"][cut].min() <= kept["time"]) & (kept["time"] <= days["last"][cut].max())]
    kept = merged(kept.astype(SITE_TRIAL))
    pieces = [days[~cut]]
    for at in np.flatnonzero(cut).tolist():
        row = days[at]
        own = kept[slice(*(np.searchsorted(kept["site"], row["site"], side) for side in ("left", "right")))]
        own = own[(row["first"] <= own["time"]) & (own["time"] <= row["last"])]
        whole = len(own) == row["samples"] + row["outage_samples"]
        pieces.append(of_trials(own) if whole else days[at : at + 1])
    return np.concatenate(pieces)


class Period(NamedTuple):
    """A row for each site. A row that the period cuts counts by its share of time, so the misses have bounds."""

    likely: Days
    fewest: Floats
    most: Floats

    @classmethod
    def of(cls, days: Days, start: int, end: int) -> "Period":
        rows = days[(days["first"] < end) & (days["last"] >= start)]
        first, after = rows["first"], rows["last"] + 1
        share = (np.minimum(after, end) - np.maximum(first, start)) / (after - first)
        fewest = np.maximum(rows["misses"] - rows["samples"] * (1 - share), 0)
        most = np.minimum(rows["misses"], rows["samples"] * share)
        rows["rough"] |= share < 1
        for name in _SUMS:
            rows[name] *= share
        sites = np.unique(rows["site"], return_inverse=True)[1]
        bounds = (np.bincount(sites, each).astype(np.float64) for each in (fewest, most))
        return cls(summed(rows, np.zeros(len(rows), np.int64)), *bounds)
