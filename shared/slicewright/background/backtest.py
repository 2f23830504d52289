"""Backtests the estimator: replays recorded load hour by hour through the code that the workers run."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from slicewright.arrays import Floats, Ints, Mask
from slicewright.background import outlook, series_state
from slicewright.background.history import by_owner, joined, run_lengths, run_starts
from slicewright.background.records import CALENDAR, SAMPLE, SERIES_STATE, WEEK_HOURS, Records
from slicewright.background.settings import MEMORY, ReserveSettings, gaussian_reserve
from slicewright.model.clock import HOUR_SECONDS

BASELINE = 1.3  # For comparison: this many times the quantile of the past month at half the limit.


@dataclass(frozen=True)
class Walk:
    """The samples after the warm-up, each with the reserves that were fixed at the start of its hour."""

    times: Floats
    values: Floats
    near_reserve: Floats
    reserve: Floats
    gaussian_reserve: Floats
    baseline_reserve: Floats
    floor: Floats  # The lower limit on the calendar's hourly reserves.
    growth: Floats
    steps: Ints  # For each sample, the index of its hour in `calendars`.
    calendars: Records

    def exceed_rate(self, reserve: Floats) -> float:
        """The share of the samples that lie above their entry in `reserve`."""
        return float(np.mean(self.values > reserve))

    def exceed_rate_after(self, seconds: float, reserve: Floats | None = None) -> float | None:
        """The share of the samples above `reserve`, by default the lasting one, as it stood `seconds` before them."""
        known, then = self._earlier(seconds)
        reserve = self.reserve if reserve is None else reserve
        return float(np.mean(self.values[known] > reserve[then])) if len(then) else None

    def _earlier(self, seconds: float) -> tuple[Mask, Ints]:
        """Marks the samples that have one at least `seconds` before them, and gives the latest such for each."""
        then = self.times.searchsorted(self.times - seconds, side="right") - 1
        return then >= 0, then[then >= 0]

    def ahead(self, seconds: float) -> tuple[Floats, Floats, Floats]:
        """Returns each sample with the lasting and the hourly reserve as of `seconds` earlier, where those exist."""
        known, then = self._earlier(seconds)
        steps, hours = self.steps[then], (self.times[known] // HOUR_SECONDS).astype(np.int64) % WEEK_HOURS
        levels = outlook.saved_levels(self.calendars["level"][steps], self.calendars["savings"][steps, hours])
        return (
            self.values[known],
            self.reserve[then],
            np.minimum(np.maximum(levels, self.floor[then]), self.reserve[then]),
        )


class _Replay:
    """One series, split into the samples that arrive before each tested hour."""

    def __init__(self, times: Floats, values: Floats, policy: ReserveSettings) -> None:
        samples = np.zeros(len(times), SAMPLE)
        samples["time"], samples["value"] = times, values
        samples = np.unique(samples)
        warm_at = samples["time"][:1] + policy.window
        self._tested = samples[samples["time"] >= warm_at]
        hours = (self._tested["time"] - warm_at) // HOUR_SECONDS
        self._starts = run_starts(hours)
        self.moments = warm_at + hours[self._starts] * HOUR_SECONDS
        self.arrivals = np.split(samples, len(samples) - len(hours) + self._starts)  # One batch per moment.
        self.reserves = np.zeros((len(self.moments), 5))
        self.calendars = np.zeros(len(self.moments), CALENDAR)
        self.history = b""
        self._raised = 1 + policy.headroom
        ends = samples["time"].searchsorted(self.moments)
        begins, loads = samples["time"].searchsorted(samples["time"][ends - 1] - MEMORY), samples["value"].copy()
        pasts = (loads[begin:end] for begin, end in zip(begins, ends, strict=True))
        self._baseline = BASELINE * np.array([np.quantile(past, 1 - policy.limit / 2) for past in pasts])

    def walk(self) -> Walk:
        steps = np.arange(len(self.moments)).repeat(run_lengths(self._starts, len(self._tested)))
        near, lasting, gaussian, floor, growth = self.reserves[steps].T
        times, values = self._tested["time"], self._tested["value"]
        near, lasting, floor = near * self._raised, lasting * self._raised, floor * self._raised
        calendars = self.calendars.copy()
        calendars["level"] *= self._raised
        return Walk(times, values, near, lasting, gaussian, self._baseline[steps], floor, growth, steps, calendars)


def walk_forward(
    series: Sequence[tuple[Floats, Floats]], policy: ReserveSettings, progress: Callable[[float], None] | None = None
) -> list[Walk]:
    """Backtests each series of (times, values), which need not be sorted. `progress` is called with the share done.

    A series' first window is its warm-up, and its hours count from its first sample. The series advance together, as
    resources do in a worker, which is faster and changes no result.
    """
    replays = [_Replay(times, values, policy) for times, values in series]
    states, steps = (
        np.zeros(len(replays), SERIES_STATE),
        np.array([len(replay.moments) for replay in replays], np.int64),
    )
    for step in range(steps.max(initial=0)):
        rows = np.flatnonzero(steps > step)
        going = [replays[row] for row in rows]
        now = np.array([replay.moments[step] for replay in going])
        arrivals = [replay.arrivals[step] for replay in going]
        owners = rows.repeat(list(map(len, arrivals)))
        tails = by_owner(*series_state.absorb(states, owners, joined(arrivals), 1, policy, now.max()))
        for row, replay, moment in zip(rows.tolist(), going, now, strict=True):
            replay.calendars[step] = replay.calendars[max(step - 1, 0)]
            stored, calendar = replay.history + tails[row], replay.calendars[step]
            replay.history, _ = series_state.review(states[row], stored, policy, moment, calendar)

        figures = series_state.figures(states[rows], policy, now)
        gaussian = gaussian_reserve(figures["mean"], figures["std"], policy.safety_factor)
        floors, growth = outlook.floors(states[rows], policy), states["growth"][rows]
        columns = (figures["near_reserve"], figures["reserve"], gaussian, floors, growth)
        for replay, *reserves in zip(going, *columns, strict=True):
            replay.reserves[step] = reserves
        if progress:
            progress(steps.clip(max=step + 1).sum() / steps.sum())
    return [replay.walk() for replay in replays]
