"""What planning knows about the background load of every resource."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from slicewright.arrays import Floats, Ints, Mask
from slicewright.background.records import Records
from slicewright.background.settings import gaussian_reserve, safety_factor
from slicewright.model.clock import HOUR
from slicewright.planning.capacity.calendar import ReserveCalendar
from slicewright.planning.capacity.network import Network

NEAR = HOUR  # How far ahead `near_reserve` applies.
_ROUNDING = 1e-9  # One ledger unit.


@dataclass(frozen=True, eq=False)
class Reserves:
    """Arrays in the order of `Network.keys`, in cores, GB or Gbit/s."""

    mean: Floats  # μ_B
    std: Floats  # σ_B
    near_reserve: Floats  # For the coming hour.
    reserve: Floats  # For the long run; never below `near_reserve`.
    samples: Ints  # In the window.
    measured: Mask  # False where the topology's figures are used for lack of telemetry.
    last_seen: Floats  # Epoch seconds; NaN without telemetry.
    safety_factor: float  # γ_B
    calendar: ReserveCalendar | None = None
    calendar_floor: Floats | float = 0.0  # The lower limit on the calendar's hourly reserves.
    growth: Floats | float = 0.0  # The load's rise per day, or 0 unless it is steady.

    @classmethod
    def from_topology(cls, network: Network) -> "Reserves":
        """The paper's reserve, from the topology's own figures."""
        factor = safety_factor(network.topology.max_impact_probability)
        reserve = gaussian_reserve(network.prior_mean, network.prior_std, factor)
        none = np.zeros(len(reserve), dtype=np.int64)
        return cls(network.prior_mean, network.prior_std, reserve, reserve, none, none > 0, reserve * np.nan, factor)

    @classmethod
    def from_figures(
        cls, network: Network, figures: Records, outlooks: Records, calendar: ReserveCalendar | None, extra: float = 0
    ) -> "Reserves":
        """From a FIGURES and an OUTLOOK record for each of the network's keys, all zeros without telemetry.

        Measured reserves are raised by the share `extra`, which `calendar` must already include.
        """
        factor = safety_factor(network.topology.max_impact_probability)
        measured = figures["measured"].copy()
        mean = np.where(measured, figures["mean"], network.prior_mean)
        std = np.where(measured, figures["std"], network.prior_std)
        floor = gaussian_reserve(mean, std, factor)
        outdated = np.flatnonzero(measured & (figures["safety_factor"] != factor))

        def current(field: str) -> Floats:
            reserve: Floats = figures[field] * measured
            # A changed limit takes effect at once: the reserve moves along the tail that `impact` assumes.
            centre, spread = _tail(mean[outdated], std[outdated], reserve[outdated], figures["safety_factor"][outdated])
            reserve[outdated] = centre + factor * spread
            return np.asarray(np.maximum(reserve, floor) * (1 + extra * measured))

        near, samples = current("near_reserve"), figures["samples"].astype(np.int64)
        last_seen = np.where(samples > 0, figures["last_seen"], np.nan)
        reserve, growth = np.maximum(current("reserve"), near), outlooks["growth"] * measured
        # A calendar that was computed for another limit is ignored until it is recomputed.
        lowest = np.where(measured & (figures["safety_factor"] == factor), outlooks["floor"] * (1 + extra), np.inf)
        return cls(mean, std, near, reserve, samples, measured, last_seen, factor, calendar, lowest, growth)

    def impact(self, headroom: Floats, *, near: bool) -> Floats:
        """Pr(background > headroom) [8, 9], in the coming hour or in the worst one."""
        centre, spread = _tail(self.mean, self.std, self.near_reserve if near else self.reserve, self.safety_factor)
        with np.errstate(divide="ignore", invalid="ignore"):
            tail = special.ndtr((centre - headroom - _ROUNDING) / spread)
        return np.where(spread > 0, tail, centre > headroom + _ROUNDING)


def _tail(mean: Floats, std: Floats, reserve: Floats, factor: Floats | float) -> tuple[Floats, Floats]:
    """The centre and spread of the Gaussian that exceeds `reserve` as often as the limit allows.

    These are μ_B and σ_B for the paper's reserve. A larger reserve widens the Gaussian. With γ_B < 1, widening would
    barely move the reserve, so the centre shifts too.
    """
    excess = reserve - gaussian_reserve(mean, std, factor)
    widening = excess / np.maximum(factor, 1)
    return mean + (excess - factor * widening), std + widening
