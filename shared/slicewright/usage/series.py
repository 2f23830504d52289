"""Recent use against what was booked, in few enough points for a chart."""

from collections.abc import Iterator, Sequence

import numpy as np

from slicewright.model.clock import DAY, SECOND, moment
from slicewright.model.usage import UsagePoint
from slicewright.slices.supply import Supply
from slicewright.usage.verdict import TrialWindow

_POINTS = 96
_STEPS = [seconds * SECOND for seconds in (1, 5, 10, 30, 60, 120, 300, 600, 900)]


def series(window: TrialWindow, timeline: Sequence[Supply]) -> Iterator[UsagePoint]:
    """Yields the last day's use against the booking, in few enough points for a chart. A resize starts a new point."""
    if not (len(window.trials) and timeline):
        return
    trials, weights = window.after(max(int(window.trials["time"][-1]) - DAY + 1, 0))
    times, starts = trials["time"], np.array([supply.start for supply in timeline])
    step = next(step for step in _STEPS if times[-1] - times[0] <= step * _POINTS)
    supplies = np.maximum(np.searchsorted(starts, times, side="right") - 1, 0)
    firsts = np.flatnonzero(np.diff(times // step + supplies, prepend=-1)).tolist()
    for first, end in zip(firsts, [*firsts[1:], len(times)], strict=True):
        point, booked = TrialWindow(trials[first:end], weights[first:end]), timeline[supplies[first]].copies
        yield UsagePoint(
            time=moment(int(times[first])),
            samples=round(point.weights.sum()),
            used=round(booked * float(np.average(point.trials["load"], weights=point.weights)), 3),
            peak=round(booked * float(point.trials["load"].max()), 3),
            booked=booked,
            exceed_rate=round(point.exceed_rate, 6),
        )
