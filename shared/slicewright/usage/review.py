"""How recorded trials bear on the slice as it is booked now, after a resize or an outage."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from scipy import special

from slicewright.arrays import Floats, Ints, Mask
from slicewright.slices.record import SliceRecord
from slicewright.slices.supply import Supply
from slicewright.usage.trials import Trials, in_outage, site_key

_ROUNDING = 1 + 1e-6  # Loads are stored as float32.


@dataclass(frozen=True)
class Review:
    """A trial from before a resize is judged against the new booking. One from an outage counts while that lasts."""

    timeline: Sequence[Supply] = ()
    resized: int = 0
    period_start: int = 0  # Of the period that was resized. Earlier ones had other users, and stay as they were.
    first: int = 0  # Nothing earlier counts.
    dark: Collection[int] = ()  # The keys of the sites that are not served now, and 0 if it has no place.

    @classmethod
    def of(cls, record: SliceRecord, now: int) -> Self:
        slice_, resized = record.slice, record.resized or 0
        part = slice_.parts[slice_.current(now)]
        dark = [*map(site_key, part.allocation.unserved), *([] if part.placed else [0])]
        start = slice_.parts[slice_.current(resized)].start if record.request.periods else 0
        return cls(record.supply_timeline() if resized else (), resized, start, record.outgrown or 0, dark)

    def __call__(self, trials: Trials, sites: Ints | None = None) -> tuple[Trials, Mask]:
        """The trials as they would be now, and which of them count. `sites` has each one's key."""
        times, keys = trials["time"], np.zeros(len(trials), np.int64) if sites is None else sites
        outage, ratios = in_outage(trials), np.ones(len(trials))
        if (earlier := (self.period_start <= times) & (times < self.resized) & ~outage).any() and self._new:
            supplies = np.searchsorted([supply.start for supply in self.timeline], times, side="right") - 1
            for at in np.unique(supplies[earlier]).tolist():
                own = earlier & (supplies == at)
                known = self._ratios(self.timeline[at], self._new, sites is not None) if at >= 0 else {}
                found, places = np.unique(keys[own], return_inverse=True)
                ratios[own] = np.array([known.get(key, np.nan) for key in found.tolist()])[places]
        counts = (times >= self.first) & np.isfinite(ratios) & (~outage | np.isin(keys, list(self.dark)))
        return _rescaled(trials, np.nan_to_num(ratios, nan=1)), counts

    def judged_against(self, timeline: Sequence[Supply]) -> list[Supply]:
        """`timeline`, with the new size where trials have been rescaled to it."""
        return [
            supply.model_copy(update={"copies": self._new.copies})
            if self._new and self.period_start < supply.end and supply.start < self.resized
            else supply
            for supply in timeline
        ]

    @cached_property
    def _new(self) -> Supply | None:
        return next((supply for supply in self.timeline if supply.end > self.resized and supply.amounts), None)

    @cached_property
    def _new_sites(self) -> dict[str, dict[str, float]]:
        return self._new.at_sites() if self._new else {}

    def _ratios(self, old: Supply, new: Supply, by_site: bool) -> dict[int, float]:
        if not by_site:
            return {0: _ratio(old.amounts, new.amounts)}
        return {site_key(node): _ratio(had, self._new_sites.get(node, {})) for node, had in old.at_sites().items()}


def _ratio(old: Mapping[str, float], new: Mapping[str, float]) -> float:
    """A trial does not say which demand was the highest, so it is taken to be the one whose supply grew most."""
    return min((amount / new[key] for key, amount in old.items() if new.get(key)), default=np.nan)


def _rescaled(trials: Trials, ratios: Floats) -> Trials:
    if not (changed := ratios != 1).any():
        return trials
    result, ratios = trials.copy(), ratios[changed]
    load, chance = (trials[name][changed].astype(np.float64) for name in ("load", "chance"))
    scaled = load * ratios
    result["load"][changed] = scaled = np.where(scaled > _ROUNDING, scaled, scaled.clip(max=1))
    # Given the users, demand is normal. Its mean is the load, and the chance tells its deviation.
    with np.errstate(divide="ignore", invalid="ignore"):
        deviation = (load - 1) / special.ndtri(chance)
        normal = special.ndtr((load - 1 / ratios) / deviation)
    otherwise = np.maximum(scaled > 1, chance * (ratios > 1))
    result["chance"][changed] = np.where((deviation > 0) & np.isfinite(deviation), normal, otherwise)
    return result
