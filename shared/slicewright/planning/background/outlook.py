"""What planning knows about the background load of every resource."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from slicewright.model.booking import SECOND
from slicewright.planning.arrays import Floats, Ints, Mask
from slicewright.planning.network import Network

NEAR = 3600 * SECOND  # How far ahead `near_reserve` holds.


@dataclass(frozen=True, eq=False)
class Outlook:
    """Arrays in the order of `Network.keys`, in cores, GB or Gbit/s."""

    mean: Floats  # μ_B
    std: Floats  # σ_B
    near_reserve: Floats  # For the coming hour.
    reserve: Floats  # For any hour; never below `near_reserve`.
    samples: Ints  # In the window.
    measured: Mask  # False where the topology's figures stand in.
    last_seen: Floats  # Epoch seconds; NaN without telemetry.

    @classmethod
    def from_topology(cls, network: Network) -> "Outlook":
        """The paper's reserve μ_B + γ_B·σ_B [27–33], from the topology's own figures."""
        margin = -special.ndtri(network.topology.max_impact_probability)
        reserve = np.maximum(network.prior_mean + margin * network.prior_std, 0)
        none = np.zeros(len(reserve), dtype=np.int64)
        return cls(network.prior_mean, network.prior_std, reserve, reserve, none, none > 0, reserve * np.nan)

    def impact(self, headroom: Floats, *, near: bool) -> Floats:
        """Pr(background > headroom) [8, 9], in the coming hour or in the worst one."""
        with np.errstate(divide="ignore", invalid="ignore"):
            tail = special.ndtr((self.mean - headroom) / self.std)
        return np.where(self.std > 0, tail, self.mean > headroom + 1e-9)
