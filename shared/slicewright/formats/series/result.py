"""The series read from an export, sorted and cleared of gaps and repeats."""

from collections import Counter
from dataclasses import dataclass, field
from datetime import UTC, datetime

import numpy as np
from numpy.typing import NDArray

from slicewright.formats.tables import SameTime

Floats = NDArray[np.float64]
Indices = NDArray[np.intp]
_STRAY_SHARE = 0.01  # So few differing repeats come from a clock that stalled, not from a further series.


@dataclass(frozen=True, eq=False)
class Series:
    """Finite values at distinct, rising times in epoch seconds.

    `unit` is None when the file names none, and the values are then as written. Amounts are converted to
    `cores`, `GB` or `Gbit/s`; `%` stays out of a hundred, and any other unit stays as it is.
    """

    name: str
    labels: dict[str, str]
    times: Floats
    values: Floats
    unit: str | None = None
    is_counter: bool = False  # By its shape, unless the user has said otherwise.
    repeats: str = ""  # Its name in the file, if an earlier series has that too.


@dataclass(frozen=True)
class SeriesFile:
    """`notes` says what was assumed, converted or left out."""

    series: list[Series] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)


class SameTimeError(Exception):
    """Two `samples` of the series with the index `series` differ at one time. Each reader says where they are."""

    advice = "pass --same-time max or mean"

    def __init__(self, one: Series, series: int, samples: list[int]) -> None:
        moment, (first, second) = datetime.fromtimestamp(one.times[samples[0]], UTC), one.values[samples]
        both = f"{first:.15g} and {second:.15g} {one.unit or ''}".strip()
        super().__init__(f"{one.name!r:.100} is both {both} at {moment:%Y-%m-%d %H:%M:%S} UTC")
        self.series, self.samples = series, samples


def tidied(series: list[Series], notes: list[str], same_time: SameTime | None = None) -> SeriesFile:
    """Sort each series, drop missing samples and exact repeats, and make the names distinct. Raises SameTimeError."""
    kept, empty = [], []
    missing = repeated = negative = merged = strays = 0
    example = ""
    names: Counter[str] = Counter()
    for index, one in enumerate(series):
        names[one.name] += 1
        name = one.name if names[one.name] == 1 else f"{one.name} ({names[one.name]})"
        present = np.flatnonzero(np.isfinite(one.values))
        missing += len(one.values) - len(present)
        if not len(present):
            empty.append(name)
            continue
        times, first, slots = np.unique(one.times[present], return_index=True, return_inverse=True)
        written = one.values[present]
        values = written[first]
        # Equal amounts in two units may differ in the last digit.
        differing = np.flatnonzero(np.abs(written - values[slots]) > 1e-12 * np.abs(written))
        repeated += len(present) - len(times) - len(differing)
        if len(differing) and same_time:
            merged += len(differing)
            np.maximum.at(values, slots, written)
            if same_time == "mean":
                counts = np.bincount(slots, written >= 0)
                np.divide(np.bincount(slots, written.clip(0)), counts, out=values, where=counts > 0)
        elif len(differing):
            doubt = SameTimeError(one, index, [present[first[slots[differing[0]]]], present[differing[0]]])
            if len(differing) > _STRAY_SHARE * len(present):
                raise doubt
            example, strays = example or str(doubt), strays + len(differing)
            times, values = _with_strays(times, values, slots[differing], written[differing])
        negative += int((values < 0).sum())
        kept.append(Series(name, one.labels, times, values, one.unit, repeats="" if name == one.name else one.name))
    renamed = [repr(one.name) for one in kept if one.repeats]
    remarks = (
        (renamed, f"series whose header or name is repeated, and so gets a number: {', '.join(renamed):.300}"),
        (missing, f"missing values left out: {missing:,}"),
        (repeated, f"samples left out because they repeat another exactly: {repeated:,}"),
        (merged, f"samples joined with another at the same time, by their {same_time}: {merged:,}"),
        (
            strays,
            f"samples that share a time but differ, kept an instant apart: {strays:,}; {example}. "
            f"Pass --timezone if clocks went back, or {SameTimeError.advice} to join them",
        ),
        (negative, f"negative values, which count as missing: {negative:,}"),
        (empty, f"series without any value: {', '.join(empty):.300}"),
        (not kept, "the file holds no samples"),
    )
    return SeriesFile(kept, [*dict.fromkeys(notes), *(remark for applies, remark in remarks if applies)])


def _with_strays(times: Floats, values: Floats, slots: Indices, strays: Floats) -> tuple[Floats, Floats]:
    """Inserts samples that share a time with another, up to a millisecond after it and before the next."""
    order = np.argsort(slots, kind="stable")
    slots, strays = slots[order], strays[order]
    ranks = np.arange(len(slots)) - np.searchsorted(slots, slots) + 1
    steps = np.minimum(1e-3, np.diff(times, append=np.inf)[slots] / (np.bincount(slots)[slots] + 1))
    return np.insert(times, slots + 1, times[slots] + ranks * steps), np.insert(values, slots + 1, strays)
