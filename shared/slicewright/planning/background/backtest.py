"""Walking forward through a recorded series with the code that the workers run."""

from dataclasses import dataclass

import numpy as np

from slicewright.planning.arrays import Floats
from slicewright.planning.background import tracks as tracking
from slicewright.planning.background.history import run_starts
from slicewright.planning.background.outlook import gaussian_reserve
from slicewright.planning.background.policy import HOUR, Policy
from slicewright.planning.background.records import SAMPLE, TRACK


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


def walk_forward(times: Floats, values: Floats, policy: Policy) -> Walk:
    """The first window is the warm-up. Hours are counted from the first sample, and the order given is irrelevant."""
    samples = np.zeros(len(times), SAMPLE)
    samples["time"], samples["value"] = times, values
    samples = np.unique(samples)
    elapsed = samples["time"] - samples["time"][:1]
    warm = int(elapsed.searchsorted(policy.window))
    hours = (elapsed[warm:] - policy.window) // HOUR
    starts = run_starts(hours)

    track, history, fed = np.zeros(1, TRACK), b"", 0
    reserves = np.zeros((3, len(hours)))
    for start, end in zip(starts, [*starts[1:], len(hours)], strict=False):
        now = samples["time"][0] + policy.window + hours[start] * HOUR
        earlier, fed = samples[fed : warm + start], warm + start
        _, appended = tracking.absorb(track, np.zeros(len(earlier), dtype=np.int64), earlier, 1, policy, now)
        history, _ = tracking.review(track[0], history + appended.tobytes(), policy, now)
        figures = tracking.figures(track, policy, now)
        gaussian = gaussian_reserve(figures["mean"], figures["std"], policy.safety_factor)
        reserves[:, start:end] = figures["near_reserve"], figures["reserve"], gaussian
    return Walk(samples["time"][warm:], samples["value"][warm:], *reserves)
