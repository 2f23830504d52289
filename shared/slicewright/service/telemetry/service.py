"""What the API does with telemetry."""

from collections.abc import Callable

from slicewright.model.telemetry import TelemetryReceipt
from slicewright.planning.capacity.network import Network
from slicewright.service.telemetry.batch import SampleBatch
from slicewright.service.telemetry.intake import store_batch
from slicewright.store.database import Database
from slicewright.store.telemetry import BacklogError as BacklogError
from slicewright.store.telemetry import TelemetryStore


class TelemetryService:
    def __init__(self, database: Database, wake: Callable[[], None]) -> None:
        self._database, self._store = database, TelemetryStore(database)
        self.wake = wake  # Asks a worker to aggregate what is stored.

    def store(self, network: Network, batch: SampleBatch, unmapped: int = 0) -> tuple[TelemetryReceipt, int]:
        """The receipt, and the batch's number."""
        return store_batch(self._database, network, batch, unmapped)

    def applied(self) -> int:
        """The reserves reflect every batch up to this number."""
        return self._store.applied()
