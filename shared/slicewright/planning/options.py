"""The choices that shape a decision, and what an operator's rule must answer. The rules are in `policies`."""

from dataclasses import dataclass, replace
from typing import NamedTuple

from slicewright.arrays import Mask
from slicewright.model.plan import Engine, Reason, Sizing
from slicewright.model.tariffs import Tariff
from slicewright.planning.capacity.snapshot import Snapshot
from slicewright.slices.slice import Slice


class Refusal(NamedTuple):
    reason: Reason
    temporary: bool  # Whether waiting for other slices to end can help.


class Policy:
    """An operator's rule that may refuse what would fit. It never takes away what is booked."""

    def refusal(self, snapshot: Snapshot, new: Slice, old: Slice | None) -> Refusal | None:
        """Why `new` may not be booked. `old` is the same slice before a change; `snapshot` holds neither.

        It is asked before any solve, with the least that the parts can take, and again once they are placed.
        """
        return None

    def after(self, snapshot: Snapshot, decided: Slice) -> "Policy":
        """The policy for the next request of a batch or a simulation, once this slice is decided or has expired."""
        return self

    def least_income(self, snapshot: Snapshot, new: Slice) -> float:
        """The income that this rule asks of a new slice, or 0."""
        return 0

    def preferred_hosts(self, snapshot: Snapshot, new: Slice) -> list[Mask] | None:
        """For each function, the nodes to try before all others are allowed too."""
        return None


@dataclass(frozen=True)
class Options:
    sizing: Sizing = "exact"
    engine: Engine = "auto"
    time_limit: float = 2.0  # Seconds for one slice, its explanation included.
    joint_time_limit: float = 8.0  # Seconds for a joint solve.
    ignore_background: bool = False
    seed: int = 0
    policies: tuple[Policy, ...] = ()
    tariff: Tariff | None = None  # Replaces the income of a new booking.

    def refusal(self, snapshot: Snapshot, new: Slice, old: Slice | None = None) -> Refusal | None:
        """A refusal that waiting cannot mend comes first."""
        refusals = filter(None, (policy.refusal(snapshot, new, old) for policy in self.policies))
        return min(refusals, key=lambda refusal: refusal.temporary, default=None)

    def after(self, snapshot: Snapshot, decided: Slice) -> "Options":
        if not self.policies:
            return self
        return replace(self, policies=tuple(policy.after(snapshot, decided) for policy in self.policies))
