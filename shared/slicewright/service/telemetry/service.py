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
from slicewright.service.telemetry.intake import carried_to, clearing_event, screen, storable, store_batch
from slicewright.service.telemetry.spikes import Runs
from slicewright.store.database import Database
from slicewright.store.telemetry import BacklogError as BacklogError
from slicewright.store.telemetry import Batch, TelemetryStore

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
        self.warn((*receipt.warnings, *remarks))
        return receipt, number

    def prepare(self, network: Network, batch: SampleBatch, now: float, runs: Runs) -> tuple[TelemetryReceipt, Batch]:
        """What `store` would give and write, for a commit. `runs` are the `high_runs` as earlier batches leave them."""
        carried = carried_to(batch, self._store, runs)
        usable, receipt, changed = screen(batch, network, now, self._database.settings, carried)
        return receipt, storable(usable, receipt, changed)

    def high_runs(self) -> Runs:
        return self._store.high_runs()

    def preview(self, network: Network, batch: SampleBatch) -> TelemetryReceipt:
        """The receipt that `store` would give."""
        return screen(batch, network, time.time(), self._database.settings, carried_to(batch, self._store))[1]

    def clear(self, keys: Sequence[str], start: float | None, end: float | None) -> int:
        """Forget these resources' samples from `start` to `end`: epoch seconds, both included, None for no bound.

        It is stored durably, and takes effect after the earlier batches and before the later ones. Returns its number.
        """
        order = Clearing.of(keys, start, end)
        return self._store.append_order(order.encode(), clearing_event(self._database, order))

    def replace(
        self, network: Network, batch: SampleBatch, start: float | None, end: float | None
    ) -> tuple[TelemetryReceipt, int]:
        """`clear` the batch's resources and `store` it, as one step. Without a usable sample, nothing is cleared."""
        return store_batch(self._database, network, batch, replacing=Clearing.of(batch.keys, start, end))

    def applied(self) -> int:
        """The reserves reflect every batch up to this number."""
        return self._store.applied()

    def warn(self, warnings: Sequence[str]) -> None:
        """Remote write and the inbox have no receipt. Each kind is limited by itself, so none hides a rare one."""
        now, kinds = time.monotonic(), {warning.partition(":")[0]: warning for warning in warnings}
        with self._logging:
            due = {kind: text for kind, text in kinds.items() if now >= self._quiet_until.get(kind, now)}
            self._quiet_until |= dict.fromkeys(due, now + _QUIET_SECONDS)
        if due:
            log("telemetry.untidy", logging.WARNING, warnings=list(due.values()))
