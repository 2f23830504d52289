"""Whether misses come more often than the promise allows. docs/usage.md explains the test."""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import xlogy

from slicewright.arrays import Floats, Ints
from slicewright.model.clock import DAY, HOUR
from slicewright.usage.review import Review
from slicewright.usage.trials import Trials, UsageRecord, misses

THRESHOLD = 5.6  # Of the evidence. It and the next two were chosen on simulated slices: see benchmarks/usage.py.
_LEAST_ALLOWED = 6  # A stretch that allows fewer misses is padded with good trials, or short ones raise alarms.
_CAUTION = 1  # Added to the size of an episode, since a few lone misses do not prove that misses come alone.
MEMORY = 7 * DAY
_LONGEST_EPISODE = 6 * HOUR  # One that lasts longer counts again, or a constant overload would never be flagged.
_GROSS, _GROSS_PACE = 1.5, 6  # Above this load, an episode ages this many times faster.
_LONGEST_GAP = HOUR // 4  # A gap between samples lengthens an episode by at most this.
_CLEARLY_OVER, _LEAST_TRIALS = 1.1, 100


class TrialWindow(NamedTuple):
    """The trials that a verdict rests on, and how many each stands for."""

    trials: Trials
    weights: Floats

    @classmethod
    def of(cls, record: UsageRecord, since: int) -> "TrialWindow":
        """The last week of the record, but nothing before `since`."""
        whole = cls(record.trials, record.weights)
        return whole.after(max(since, int(record.trials["time"][-1]) - MEMORY)) if len(record.trials) else whole

    def reviewed(self, review: Review) -> "TrialWindow":
        trials, counts = review(self.trials)
        return TrialWindow(trials[counts], self.weights[counts])

    def after(self, time: int) -> "TrialWindow":
        first = np.searchsorted(self.trials["time"], time)
        return TrialWindow(self.trials[first:], self.weights[first:])

    @property
    def exceed_rate(self) -> float:
        return float((self.weights * misses(self.trials)).sum() / max(self.weights.sum(), 1))


class RiskVerdict(NamedTuple):
    at_risk: bool
    evidence: float  # A log likelihood ratio, in independent episodes.
    worst: TrialWindow  # The stretch, ending at the newest trial, with the most evidence.


def judge(window: TrialWindow, promise: float, at_risk: bool, among: int = 1, typical: bool = True) -> RiskVerdict:
    """Judges whether the promise is being broken. If it was `at_risk`, the thresholds halve, to avoid flapping.

    The worst `among` many sites looks bad by chance, so it needs so many times the likelihood. A window that was kept
    for its misses is not `typical` of the site's load.
    """
    allowed, times = 1 - promise, window.trials["time"]
    if not misses(window.trials).any():
        return RiskVerdict(False, 0, window)
    evidence, start = _evidence(window, allowed)
    evidence -= math.log(among)
    # Whatever the correlation, a load is mostly above a level at most twice as often as one sample is (Markov).
    if typical and len(times) >= _LEAST_TRIALS and np.median(window.trials["load"]) > _CLEARLY_OVER:
        evidence = max(evidence, 2 * THRESHOLD)
    # Also require recent misses, so that the flag clears soon after the cause is gone.
    lately = window.after(min(times[-1] - DAY, times[-min(len(times), round(10 / allowed))])).exceed_rate
    share = 0.5 if at_risk else 1
    return RiskVerdict(evidence > share * THRESHOLD and lately > share * allowed, evidence, window.after(start))


def _evidence(window: TrialWindow, allowed: float) -> tuple[float, int]:
    """Returns the highest evidence among the stretches that end at the newest trial, and that stretch's start time."""
    trials, weights = window
    missed = weights * misses(trials)
    at = np.flatnonzero(missed)
    firsts = np.flatnonzero(np.diff(_episodes(trials)[at], prepend=-1))
    sizes, starts = np.add.reduceat(missed[at], firsts), at[firsts]
    count, total = np.maximum(_onwards(weights)[starts], _LEAST_ALLOWED / allowed), _onwards(sizes)
    rate = np.clip(total / count, allowed, 1)
    ratio = xlogy(total, rate / allowed) + xlogy(
        np.maximum(count - total, 0), np.maximum(1 - rate, 1e-12) / (1 - allowed)
    )
    # The size of the episode that the average miss belongs to is the factor by which correlation inflates the variance.
    inflation = (_onwards(sizes**2) + _CAUTION * _onwards(weights * missed)[starts]) / total
    best = int(np.argmax(ratio / inflation))
    return float(ratio[best] / inflation[best]), int(trials["time"][starts[best]])


def _episodes(trials: Trials) -> Ints:
    """Numbers each trial's episode of high load. One ends when load is back at the day's median and within supply."""
    times, load = trials["time"], trials["load"]
    days = np.split(load, np.flatnonzero(np.diff((times[-1] - times) // DAY)) + 1)
    if len(days) > 1:  # The oldest is only part of a day.
        days[:2] = [np.concatenate(days[:2])]
    calm = np.concatenate([day <= min(float(np.median(day)), 1) for day in days])
    pace = np.where(load > _GROSS, _GROSS_PACE, load > 1)
    clock = np.cumsum(np.minimum(np.diff(times, prepend=times[0]), _LONGEST_GAP) * pace)
    rounds = (clock - np.maximum.accumulate(np.where(calm, clock, 0))) // _LONGEST_EPISODE
    return np.cumsum(calm | (np.diff(rounds, prepend=0) > 0))


def _onwards(values: Floats) -> Floats:
    """The sum from each position to the end."""
    return np.cumsum(values[::-1])[::-1]
