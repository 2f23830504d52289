"""What the API does with telemetry."""

from collections.abc import Callable, Sequence

from slicewright.model.telemetry import TelemetryReceipt
from slicewright.planning.capacity.network import Network
from slicewright.service.telemetry.batch import Clearing, SampleBatch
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

    def clear(self, keys: Sequence[str], start: float | None, end: float | None) -> int:
        """Forget these resources' samples from `start` to `end`: epoch seconds, both included, None for no bound.

        It is stored durably, and takes effect after the earlier batches and before the later ones. Returns its number.
        """
        return self._store.append_order(Clearing.of(keys, start, end).encode())

    def replace(
        self, network: Network, batch: SampleBatch, start: float | None, end: float | None
    ) -> tuple[TelemetryReceipt, int]:
        """`clear` the batch's resources and `store` it, as one step. Without a usable sample, nothing is cleared."""
        return store_batch(self._database, network, batch, replacing=Clearing.of(batch.keys, start, end))

    def applied(self) -> int:
        """The reserves reflect every batch up to this number."""
        return self._store.applied()
