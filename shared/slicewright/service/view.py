"""A process's cache of the network, the ledger and the reserves, updated incrementally from Redis."""

import threading

from slicewright.model.topology import Topology
from slicewright.planning.capacity.ledger import Ledger
from slicewright.planning.capacity.network import Network
from slicewright.planning.capacity.snapshot import Snapshot
from slicewright.service.telemetry.reserves import ReservesReader
from slicewright.store.database import Database
from slicewright.store.ledger import NOTHING, read_update
from slicewright.store.presence import no_topology
from slicewright.store.transaction import Basis


class View:
    def __init__(self, database: Database) -> None:
        self._database = database
        self._reserves = ReservesReader(database)
        self._lock = threading.Lock()
        self._basis = NOTHING
        self._snapshot: Snapshot | None = None

    def current(self) -> tuple[Snapshot, Basis]:
        """The state now, and the versions to commit against. Later calls never change a snapshot."""
        with self._lock:
            update, old = read_update(self._database, self._basis), self._snapshot
            if not update.basis.topology:
                raise no_topology()
            if update.topology or old is None:
                old, network = None, Network(Topology.model_validate_json(update.topology or ""))
            else:
                network = old.network
            if old is None or update.whole:
                ledger = Ledger(network, update.booking)
            else:
                ledger = old.ledger.plus(update.booking) if update.booking else old.ledger
            if old is None or update.basis.background != self._basis.background:
                reserves, background = self._reserves.read(network)
            else:
                reserves, background = old.reserves, self._basis.background
            self._snapshot = Snapshot(network, reserves, ledger, update.now)
            self._basis = update.basis._replace(background=background)
            return self._snapshot, self._basis
