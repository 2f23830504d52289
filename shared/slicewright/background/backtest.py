"""Walking forward through recorded series with the code that the workers run."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from slicewright.arrays import Floats
from slicewright.background import series_state
from slicewright.background.gaussian import gaussian_reserve
from slicewright.background.history import by_owner, joined, run_lengths, run_starts
from slicewright.background.policy import HOUR, Policy
from slicewright.background.records import SAMPLE, SERIES_STATE


@dataclass(frozen=True)
class Walk:
    """The samples after the warm-up, each with the reserves that were fixed at the start of its hour."""

    times: Floats
    values: Floats
    near_reserve: Floats
    reserve: Floats
    gaussian_reserve: Floats

    def exceed_rate(self, reserve: Floats) -> float:
        """The share of the samples that lie above their entry in `reserve`."""
        return float(np.mean(self.values > reserve))

    def exceed_rate_after(self, seconds: float) -> float | None:
        """The share of the samples above the lasting reserve as it stood `seconds` before them."""
        then = self.times.searchsorted(self.times - seconds, side="right") - 1
        known = then >= 0
        return float(np.mean(self.values[known] > self.reserve[then[known]])) if known.any() else None


class _Replay:
    """One series, cut at the start of each hour after the warm-up that holds a sample."""

    def __init__(self, times: Floats, values: Floats, policy: Policy) -> None:
        samples = np.zeros(len(times), SAMPLE)
        samples["time"], samples["value"] = times, values
        samples = np.unique(samples)
        warm_at = samples["time"][:1] + policy.window
        self._tested = samples[samples["time"] >= warm_at]
        hours = (self._tested["time"] - warm_at) // HOUR
        self._starts = run_starts(hours)
        self.moments = warm_at + hours[self._starts] * HOUR
        self.arrivals = np.split(samples, len(samples) - len(hours) + self._starts)  # Before each moment.
        self.reserves = np.zeros((len(self.moments), 3))
        self.history = b""

    def walk(self) -> Walk:
        reserves = self.reserves.repeat(run_lengths(self._starts, len(self._tested)), axis=0)
        return Walk(self._tested["time"], self._tested["value"], *reserves.T)


def walk_forward(
    series: Sequence[tuple[Floats, Floats]], policy: Policy, progress: Callable[[float], None] | None = None
) -> list[Walk]:
    """For each pair of times and values, in any order. `progress` is told the share done.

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
            replay.history, _ = series_state.review(states[row], replay.history + tails[row], policy, moment)

        figures = series_state.figures(states[rows], policy, now)
        gaussian = gaussian_reserve(figures["mean"], figures["std"], policy.safety_factor)
        for replay, *reserves in zip(going, figures["near_reserve"], figures["reserve"], gaussian, strict=True):
            replay.reserves[step] = reserves
        if progress:
            progress(steps.clip(max=step + 1).sum() / steps.sum())
    return [replay.walk() for replay in replays]
