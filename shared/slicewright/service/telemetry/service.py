"""Stores, replaces and forgets telemetry.

To take a body: `read_mixed`, `store` its background, give its usage to the usage service, then `require_known`.
"""

import logging
import threading
import time
from collections.abc import Callable, Sequence

from slicewright.logs import log
from slicewright.model.telemetry import TelemetryReceipt
from slicewright.planning.capacity.network import Network
from slicewright.service.telemetry.batch import Clearing, SampleBatch
from slicewright.service.telemetry.intake import carried_to, screen, store_batch
from slicewright.store.database import Database
from slicewright.store.telemetry import BacklogError as BacklogError
from slicewright.store.telemetry import TelemetryStore

_QUIET_SECONDS = 60  # Between two warnings of one kind in the log.


class TelemetryService:
    def __init__(self, database: Database, wake: Callable[[], None]) -> None:
        self._database, self._store = database, TelemetryStore(database)
        self.wake = wake  # Asks a worker to aggregate what is stored.
        self._quiet_until: dict[str, float] = {}
        self._logging = threading.Lock()

    def store(
        self, network: Network, batch: SampleBatch, unmapped: int = 0, remarks: Sequence[str] = ()
    ) -> tuple[TelemetryReceipt, int]:
        """The receipt, and the batch's number. `remarks` on the `unmapped` samples go only to the log."""
        receipt, number = store_batch(self._database, network, batch, unmapped)
        self._log((*receipt.warnings, *remarks))
        return receipt, number

    def preview(self, network: Network, batch: SampleBatch) -> TelemetryReceipt:
        """The receipt that `store` would give."""
        return screen(batch, network, time.time(), self._database.settings, carried_to(batch, self._store))[1]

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

    def _log(self, warnings: Sequence[str]) -> None:
        """Remote write has no receipt. Each kind of warning is limited by itself, so a common one hides no rare one."""
        now, kinds = time.monotonic(), {warning.partition(":")[0]: warning for warning in warnings}
        with self._logging:
            due = {kind: text for kind, text in kinds.items() if now >= self._quiet_until.get(kind, now)}
            self._quiet_until |= dict.fromkeys(due, now + _QUIET_SECONDS)
        if due:
            log("telemetry.untidy", logging.WARNING, warnings=list(due.values()))
