"""What a pool child does for each Celery task."""

import logging
import threading
from contextlib import suppress

from slicewright.logs import log
from slicewright.model.clock import SECOND
from slicewright.model.errors import SlicewrightError, UnavailableError
from slicewright.service.telemetry.aggregation import Aggregator
from slicewright.service.view import View
from slicewright.service.wakeup import AGGREGATE, DECIDE, SWEEP, Wakeup
from slicewright.settings import Settings
from slicewright.store import presence
from slicewright.store.catalog import Catalog
from slicewright.store.database import Database
from slicewright.store.jobs import JobQueue
from slicewright.store.telemetry import TelemetryStore
from slicewright_worker.periodic import sweep
from slicewright_worker.scheduler import Scheduler


class Tasks:
    """Built after the fork. Whatever it remembers is only a cache of what Redis holds."""

    def __init__(self, settings: Settings) -> None:
        self._database = Database(settings)
        self._view = View(self._database)
        self._wakeup = Wakeup(self._database)
        self._scheduler = Scheduler(self._database, self._view, self._wakeup.send)
        self._aggregator = Aggregator(self._database)
        self._busy = threading.Lock()

    def answer(self, task: str) -> None:
        if task == SWEEP:
            with suppress(UnavailableError):
                presence.note_delivery(self._database)
        if self.attend(task):
            self._wakeup.send(task)

    def busy(self) -> bool:
        return self._busy.locked()

    def attend(self, task: str) -> bool:
        """Do one turn of the task's work. True when there may be more."""
        try:
            with self._busy:
                return {DECIDE: self._scheduler.drain, AGGREGATE: self._aggregate, SWEEP: self._sweep}[task]()
        except SlicewrightError as error:
            log("task.interrupted", logging.WARNING, task=task, cause=str(error))  # The next sweep sends it again.
            return False

    def _aggregate(self) -> bool:
        snapshot, _ = self._view.current()
        return self._aggregator.aggregate(snapshot.network, snapshot.now / SECOND)

    def _sweep(self) -> bool:
        database = self._database
        if not Catalog(database).topology_version():
            return False
        more = sweep.keep_time(database)
        repair_due = sweep.check_plans(database, self._view)
        if repair_due or JobQueue(database).backlog().depth or self._view.current()[1].owed:
            self._wakeup.send(DECIDE)
        if TelemetryStore(database).due():
            self._wakeup.send(AGGREGATE)
        sweep.watch_impact(database, self._view)
        sweep.forget(database)
        return more
