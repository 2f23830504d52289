"""The choices that shape a decision."""

from dataclasses import dataclass, replace

from slicewright.arrays import Mask
from slicewright.model.plan import Engine, Reason, Sizing
from slicewright.model.request import Request
from slicewright.model.tariffs import Tariff
from slicewright.planning.capacity.snapshot import Snapshot
from slicewright.slices.slice import Part, Slice


class Policy:
    """An operator's rule that may refuse what would fit. It applies to new bookings, never to keeping one."""

    def screen(self, snapshot: Snapshot, request: Request) -> Reason | None:
        """Why no plan would do."""
        return None

    def refusal(self, snapshot: Snapshot, accepted: Slice) -> Reason | None:
        """Why this accepted plan may not be booked."""
        return None

    def preferred_hosts(self, snapshot: Snapshot, request: Request) -> list[Mask] | None:
        """For each function, the nodes to try before all others are allowed too."""
        return None

    def will_refuse(self, snapshot: Snapshot, request: Request) -> bool:
        """Whether `refusal` is certain whatever the plan costs, so that any plan will do to ask for it."""
        return False

    def allows(self, snapshot: Snapshot, part: Part) -> bool:
        """Whether a part of this size could pass `refusal`. It guides the search for counter-offers."""
        return True

    def emptied(self) -> "Policy":
        """The policy once all other bookings have ended."""
        return self

    def break_even(self, snapshot: Snapshot, decided: Slice, cost: float) -> float:
        """The income that would do, for a request that does not even cover this cost."""
        return cost

    def after(self, decided: Slice) -> "Policy":
        """The policy for the next request of a batch, once this one has been decided."""
        return self

    def ended(self, request: Request) -> "Policy":
        """The policy for the rest of a simulation, once this accepted slice has expired."""
        return self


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

    def screen(self, snapshot: Snapshot, request: Request) -> Reason | None:
        return next(filter(None, (policy.screen(snapshot, request) for policy in self.policies)), None)

    def refusal(self, snapshot: Snapshot, accepted: Slice) -> Reason | None:
        return next(filter(None, (policy.refusal(snapshot, accepted) for policy in self.policies)), None)

    def after(self, decided: Slice) -> "Options":
        if not self.policies:
            return self
        return replace(self, policies=tuple(policy.after(decided) for policy in self.policies))

    def ended(self, request: Request) -> "Options":
        return replace(self, policies=tuple(policy.ended(request) for policy in self.policies))
