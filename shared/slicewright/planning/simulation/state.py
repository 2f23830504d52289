"""What a study starts from: an empty network, or all that a service had at one moment."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

from slicewright.model.booking import Booking, total
from slicewright.model.demand import Observation
from slicewright.model.request import Request
from slicewright.model.tenants import Tenant
from slicewright.model.topology import Topology
from slicewright.planning.capacity.ledger import Ledger
from slicewright.planning.capacity.network import Network
from slicewright.planning.capacity.reserves import Reserves
from slicewright.planning.capacity.snapshot import Snapshot
from slicewright.slices.footprint import Holding
from slicewright.slices.slice import Slice


class Life(NamedTuple):
    """A slice in any status, from its arrival or admission until it finished, which may be FOREVER."""

    slice: Slice
    since: int
    until: int


@dataclass(frozen=True)
class State:
    """Slices come in order of arrival."""

    topology: Topology
    now: int
    live: tuple[Slice, ...] = ()
    pending: tuple[Slice, ...] = ()  # Waiting for room, or not yet decided.
    resizes: tuple[Request, ...] = ()  # Asked for live slices, and not yet decided.
    tenants: Mapping[str, Tenant] = field(default_factory=dict)
    observations: tuple[Observation, ...] = ()
    reserves: Callable[[Network], Reserves] = Reserves.from_topology
    measured: int | None = None  # When the reserves were current. None unless this comes from a service.
    shrunk: frozenset[str] | None = None  # While a repair is due: the resources that lost capacity.
    booked: Booking = field(default_factory=dict)  # Beside the live slices. It never moves.
    holdings: Mapping[str, Mapping[str, Sequence[Holding]]] = field(default_factory=dict)  # Likewise, by tenant and id.

    def snapshot(self) -> Snapshot:
        network = Network(self.topology)
        ledger = Ledger(network, total([self.booked, *(each.booking for each in self.live)]))
        return Snapshot(network, self.reserves(network), ledger, self.now)

    def on(self, topology: Topology) -> "State":
        """Just after a change to that topology, with the repair still due."""
        shrunk = Network(topology).shrunk_from(Network(self.topology))
        return replace(self, topology=topology, shrunk=frozenset({*shrunk, *(self.shrunk or ())}))
