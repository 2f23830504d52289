"""Counters, which add up what a load would show: how to tell one by its shape, and its rate."""

import re
from dataclasses import replace

import numpy as np

from slicewright.formats.series.result import Floats, Series, SeriesFile
from slicewright.formats.tables import Counters

ADVICE = "pass --counters rate to use its rise per second, or --counters load if it is a load"

_NAMED = re.compile(r"octets|(?:bytes|bits|seconds)_total|(?<!en)counter|cumulative", re.IGNORECASE)
_STOCK = re.compile(r"(?<![a-z])(?:mem|memory|ram|storage|disk)(?![a-z])", re.IGNORECASE)  # These may only grow.
_WRAP = 2.0**32
_LARGE_STEP = 1000


def settled(found: SeriesFile, choice: Counters | None) -> SeriesFile:
    """With its counters marked, or turned into rates."""
    series, notes = list(found.series), list(found.notes)
    counters = [index for index, one in enumerate(series) if choice != "load" and _is_counter(one)]
    for index in counters:
        series[index] = _rate(series[index]) if choice else replace(series[index], is_counter=True)
    names = f"{', '.join(series[index].name for index in counters):.300}"
    if counters:
        notes.append(
            f"counters read as their rise per second: {names}" if choice else f"{names} keeps rising; {ADVICE}"
        )
    elif choice == "rate":
        notes.append("--counters rate changes nothing, as no series looks like a counter")
    return replace(found, series=series, notes=notes)


def _counts(series: Series) -> Floats:
    """The values as the device counted them, before bytes became GB."""
    values = series.values[series.values >= 0]
    return (values * 1e9).round(2) if series.unit == "GB" else values


def _is_counter(series: Series) -> bool:
    name = f"{series.name} {series.labels.get('column', '')}"
    is_named = bool(_NAMED.search(name)) and "rate(" not in name
    values = _counts(series)
    steps = np.diff(values)
    rises, falls = steps[steps > 0], steps < 0
    if len(rises) < 3 or (_STOCK.search(name) and not is_named):
        return False
    if _wraps(values):
        return True
    # A restart falls to near zero. A load also falls by little.
    restarts = falls & (values[1:] < values[:-1] / 2)
    if restarts.sum() > len(rises) / 5 or (falls & ~restarts).sum() > len(rises) / 20:
        return False
    is_large = (values % 1 == 0).all() and np.median(rises) >= _LARGE_STEP
    if is_named or (is_large and len(rises) >= 6):
        return len(rises) >= len(steps) / 10
    # A load that never falls is smooth, or rounded. A counter's steps are as uneven as the load that it adds up.
    if len(rises) < max(12, len(steps) / 4):
        return False
    rises = (rises / rises.max()).round(6)
    changes, rounding = np.diff(rises), np.diff(np.unique(rises)).min(initial=1)
    turns = (changes[1:] * changes[:-1] < 0) & (np.abs(changes[1:]) > max(0.01 * np.median(rises), 2.5 * rounding))
    return bool(turns.mean() > 0.25)


def _wraps(values: Floats) -> bool:
    """Whether every fall is a step like the others, past the end of 32 bits. A load's would be far longer."""
    steps = np.diff(values)
    if len(steps) < 12 or not (steps < 0).any() or values.max() >= _WRAP or (values % 1).any():
        return False
    around = steps % _WRAP
    if around.std() < 0.1 * _WRAP and around.mean() < 0.8 * _WRAP and steps.min() < -0.1 * _WRAP:
        return True
    return bool(np.mean(around[steps < 0] < 0.6 * _WRAP) >= 0.9 and np.mean(steps < 0) < 0.4)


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
