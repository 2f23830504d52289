"""Checks the stored state against itself and against the network."""

from collections.abc import Iterator

import numpy as np

from slicewright.model.booking import SCALE, key_label
from slicewright.model.clock import FOREVER
from slicewright.model.replies import AuditReport
from slicewright.model.topology import Topology
from slicewright.planning.capacity.ledger import Ledger
from slicewright.planning.capacity.network import Network
from slicewright.store.consistency import Contents, Findings, foreign_writes, read_contents
from slicewright.store.database import Database


def audit(database: Database) -> AuditReport:
    contents = read_contents(database)
    found = Findings(contents)
    faults = [*found.faults, *foreign_writes(database, contents)]
    if contents.topology and not contents.repair_due:
        faults += _overbookings(contents, Network(Topology.model_validate_json(contents.topology)), contents.copy.time)
    return AuditReport(ok=not faults, slices=found.slices, bookings=found.bookings, faults=tuple(faults))


def _overbookings(contents: Contents, network: Network, now: int) -> Iterator[str]:
    for key in sorted({slot.key for slot in contents.ledger if slot.end > now} - network.index.keys()):
        yield f"{key_label(key)} is booked, but is not in the topology"
    peak = Ledger(network, contents.ledger).peak(now, FOREVER)
    for resource in np.flatnonzero(peak > np.where(network.drained, 0, network.capacity)):
        limit = "it is drained" if network.drained[resource] else f"its capacity is {network.amount(int(resource))}"
        yield f"{key_label(network.keys[resource])} holds {peak[resource] / SCALE}, but {limit}"
