"""What reading an export gives."""

from collections import Counter
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Indices = NDArray[np.intp]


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


@dataclass(frozen=True)
class SeriesFile:
    """`notes` says what was assumed, converted or left out."""

    series: list[Series] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)


def tidied(series: list[Series], notes: list[str]) -> SeriesFile:
    """Sort each series, drop missing and repeated samples, and make the names distinct."""
    kept, empty = [], []
    missing = repeated = negative = 0
    names: Counter[str] = Counter()
    for one in series:
        names[one.name] += 1
        name = one.name if names[one.name] == 1 else f"{one.name} ({names[one.name]})"
        present = np.flatnonzero(np.isfinite(one.values))
        missing += len(one.values) - len(present)
        if not len(present):
            empty.append(name)
            continue
        times, first = np.unique(one.times[present], return_index=True)
        values = one.values[present[first]]
        repeated += len(present) - len(times)
        negative += int((values < 0).sum())
        kept.append(Series(name, one.labels, times, values, one.unit))
    remarks = (
        (missing, f"missing values left out: {missing:,}"),
        (repeated, f"samples left out because their series already has one at that time: {repeated:,}"),
        (negative, f"negative values, which count as missing: {negative:,}"),
        (empty, f"series without any value: {', '.join(empty):.300}"),
        (not kept, "the file holds no samples"),
    )
    return SeriesFile(kept, [*dict.fromkeys(notes), *(remark for applies, remark in remarks if applies)])
