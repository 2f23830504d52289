"""Counters, which add up what a load would show: how to tell one by its shape, and its rate."""

import re
from dataclasses import replace
from typing import Literal

import numpy as np

from slicewright.formats.series.result import Floats, Indices, Series, SeriesFile
from slicewright.formats.tables import Counters

ADVICE = "pass --counters rate to use its rise per second, or --counters load if it is a load"

_NAMED = re.compile(r"octets|(?:bytes|bits|seconds)_total|(?<!en)counter|cumulative", re.IGNORECASE)
_STOCK = re.compile(r"(?<![a-z])(?:mem|memory|ram|storage|disk)(?![a-z])", re.IGNORECASE)  # These may only grow.
_WRAP = 2.0**32
_LARGE_STEP = 1000
_LONG_RISE = 24


def settled(found: SeriesFile, choice: Counters | None) -> SeriesFile:
    """With its counters marked, or turned into rates."""
    series, notes = list(found.series), list(found.notes)
    if choice == "load":
        return found
    shapes = [_shape(one) for one in series]
    sure, maybe = ([index for index, one in enumerate(shapes) if one == shape] for shape in ("counter", "rising"))

    def names(indices: list[int]) -> str:
        return f"{', '.join(series[index].name for index in indices):.300}"

    if not choice:
        for index in sure:
            series[index] = replace(series[index], is_counter=True)
        if sure:  # Whatever then refuses one gives the advice.
            notes.append(f"series that look like counters (see --counters): {names(sure)}")
        if maybe:
            notes.append(f"{names(maybe)} keeps rising and may be a counter, but is read as a load; {ADVICE}")
    elif counters := sorted(sure + maybe):
        notes.append(f"counters read as their rise per second: {names(counters)}")
        failed = {index: _failed_polls(series[index]) for index in counters}
        for index, rows in failed.items():
            one = series[index]
            series[index] = _rate(replace(one, times=np.delete(one.times, rows), values=np.delete(one.values, rows)))
        if count := sum(map(len, failed.values())):
            where = names([index for index, rows in failed.items() if len(rows)])
            notes.append(f"readings far below the count around them, left out as failed polls: {count:,}, in {where}")
    else:
        notes.append("--counters rate changes nothing, as no series looks like a counter")
    return replace(found, series=series, notes=notes)


def _counts(series: Series) -> Floats:
    """The values as the device counted them, before bytes became GB."""
    values = series.values[series.values >= 0]
    return (values * 1e9).round(2) if series.unit == "GB" else values


def _shape(series: Series) -> Literal["counter", "rising", "load"]:
    """`rising` fits both a counter of a steady load and a load that grows."""
    name = f"{series.name} {series.labels.get('column', '')}"
    is_named = bool(_NAMED.search(name)) and "rate(" not in name
    values = _counts(series)
    steps = np.diff(values)
    rises, falls = steps[steps > 0], steps < 0
    if len(rises) < 3 or (_STOCK.search(name) and not is_named):
        return "load"
    if _wraps(values):
        return "counter"
    # A restart falls to near zero. A load also falls by little.
    restarts = falls & (values[1:] < values[:-1] / 2)
    if restarts.sum() > len(rises) / 5 or (falls & ~restarts).sum() > len(rises) / 20:
        return "load"
    is_large = (values % 1 == 0).all() and np.median(rises) >= _LARGE_STEP
    if is_named or (is_large and len(rises) >= 6):
        return "counter" if len(rises) >= len(steps) / 10 else "load"
    # A load that never falls is smooth, or rounded. A counter's steps are as uneven as the load that it adds up.
    if len(rises) < max(12, len(steps) / 4):
        return "load"
    rises = (rises / rises.max()).round(6)
    changes, rounding = np.diff(rises), np.diff(np.unique(rises)).min(initial=1)
    turns = (changes[1:] * changes[:-1] < 0) & (np.abs(changes[1:]) > max(0.01 * np.median(rises), 2.5 * rounding))
    if turns.mean() > 0.25:
        return "counter"
    return "rising" if len(rises) >= _LONG_RISE and not (falls & ~restarts).any() else "load"


def _wraps(values: Floats) -> bool:
    """Whether every fall is a step like the others, past the end of 32 bits. A load's would be far longer."""
    steps = np.diff(values)
    if len(steps) < 12 or not (steps < 0).any() or values.max() >= _WRAP or (values % 1).any():
        return False
    around = steps % _WRAP
    if around.std() < 0.1 * _WRAP and around.mean() < 0.8 * _WRAP and steps.min() < -0.1 * _WRAP:
        return True
    return bool(np.mean(around[steps < 0] < 0.6 * _WRAP) >= 0.9 and np.mean(steps < 0) < 0.4)


def _failed_polls(series: Series) -> Indices:
    """The readings that drop, where the old count then resumes. After a restart or a wrap it climbs as usual."""
    rows, values = np.flatnonzero(series.values >= 0), _counts(series)
    rates = np.diff(values) / np.diff(series.times[rows])
    moves = np.flatnonzero(rates)  # Polls that fail in a row give the same reading.
    drop, back = moves[:-1], moves[1:]
    is_leap = (values[back] == 0) | (rates[back] > 3 * np.median(rates[rates > 0]))
    resumes = (rates[drop] < 0) & (values[back + 1] >= values[drop]) & is_leap
    runs = [rows[start + 1 : end + 1] for start, end in zip(drop[resumes], back[resumes], strict=True)]
    if values[0] == 0 and rates[moves[0]] > 10 * rates[moves[1:]].max():  # The very first polls failed.
        runs.append(rows[: moves[0] + 1])
    return np.concatenate([rows[:0], *runs])


def _rate(series: Series) -> Series:
    """At the end of each interval. What was counted across a restart is unknown, so that interval is left out."""
    values, times = _counts(series), series.times[series.values >= 0]
    steps, seconds = np.diff(values), np.diff(times)
    if values.max() < _WRAP and (steps > 0).any():
        longest = 2 * (steps / seconds).max() * seconds
        steps = np.where((steps < 0) & (steps + _WRAP <= longest), steps + _WRAP, steps)
    kept = steps >= 0
    rates = steps[kept] / seconds[kept]
    if series.unit == "GB":
        return replace(series, times=times[1:][kept], values=rates * 8e-9, unit="Gbit/s")
    return replace(series, times=times[1:][kept], values=rates)
