"""What a pool child does for each bell."""

import logging
import threading
from contextlib import suppress

from slicewright.logs import log
from slicewright.model.booking import SECOND
from slicewright.model.errors import SlicewrightError, UnavailableError
from slicewright.service.background_fold import Folder
from slicewright.service.doorbell import DECIDE, FOLD, SWEEP, Doorbell
from slicewright.service.view import View
from slicewright.settings import Settings
from slicewright.store import presence
from slicewright.store.catalog import Catalog
from slicewright.store.database import Database
from slicewright.store.jobs import JobQueue
from slicewright.store.slices import SliceStore
from slicewright.store.telemetry import TelemetryStore
from slicewright_worker import sweep
from slicewright_worker.runner import Runner


class Tasks:
    """Built after the fork. Whatever it remembers is only a cache of what Redis holds."""

    def __init__(self, settings: Settings) -> None:
        self._database = Database(settings)
        self._view = View(self._database)
        self._doorbell = Doorbell(self._database)
        self._runner = Runner(self._database, self._view, self._doorbell.ring)
        self._folder = Folder(self._database)
        self._busy = threading.Lock()

    def answer(self, bell: str) -> None:
        if bell == SWEEP:
            with suppress(UnavailableError):
                presence.heard_bell(self._database)
        if self.attend(bell):
            self._doorbell.ring(bell)

    def busy(self) -> bool:
        return self._busy.locked()

    def attend(self, bell: str) -> bool:
        """Do one shift of the bell's work. True when there may be more."""
        try:
            with self._busy:
                return {DECIDE: self._runner.drain, FOLD: self._fold, SWEEP: self._sweep}[bell]()
        except SlicewrightError as error:
            log("task.interrupted", logging.WARNING, task=bell, cause=str(error))  # The next sweep rings again.
            return False

    def _fold(self) -> bool:
        snapshot, _ = self._view.current()
        return self._folder.fold(snapshot.network, snapshot.now / SECOND)

    def _sweep(self) -> bool:
        database = self._database
        if not Catalog(database).topology_version():
            return False
        if JobQueue(database).backlog().depth or SliceStore(database).count("degraded"):
            self._doorbell.ring(DECIDE)
        if TelemetryStore(database).due():
            self._doorbell.ring(FOLD)
        more = sweep.keep_time(database)
        sweep.watch_impact(database, self._view)
        sweep.forget(database)
        return more
