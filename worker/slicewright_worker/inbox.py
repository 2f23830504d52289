"""Reads the inbox in a thread of each pool process. Producers send no Celery task, and no solve should hold them up."""

import logging
import math
import threading
import time
from contextlib import suppress

from slicewright.logs import log
from slicewright.model.errors import SlicewrightError
from slicewright.service.inbox import Inbox
from slicewright.service.wakeup import AGGREGATION_SECONDS, Wakeup
from slicewright.store.database import Database

_SHORTEST_PAUSE, _LONGEST_PAUSE = 0.02, 0.5


class InboxReader:
    def __init__(self, database: Database) -> None:
        self._wakeup = Wakeup(database)
        self._inbox = Inbox(database, self._wakeup.send, self._note_samples)
        self._patience = min(1, database.settings.claim_seconds / 4)  # So that it keeps its turn while it is idle.
        self._stopped = threading.Event()
        self._samples, self._aggregated, self._pause = False, -math.inf, 0.0

    def start(self) -> None:
        threading.Thread(target=self._run, name="inbox", daemon=True).start()

    def stop(self) -> None:
        """Lets another process take over at once."""
        self._stopped.set()
        with suppress(SlicewrightError):
            self._inbox.store.excuse(leave=True)

    def _run(self) -> None:
        while not self._stopped.is_set():
            try:
                self._step()
            except SlicewrightError:  # The heartbeat reports this.
                self._stopped.wait(self._patience)
            except Exception:
                log("inbox.crashed", logging.ERROR, exc_info=True)
                self._stopped.wait(self._patience)

    def _step(self) -> None:
        started, outcome = time.thread_time(), self._inbox.take()
        if self._samples and time.monotonic() - self._aggregated >= AGGREGATION_SECONDS:
            self._samples, self._aggregated = False, time.monotonic()
            self._wakeup.send_aggregate()
        self._pause = min(max(2 * self._pause, _SHORTEST_PAUSE), _LONGEST_PAUSE) if outcome == "full" else 0
        if outcome == "empty":
            self._inbox.store.wait(AGGREGATION_SECONDS if self._samples else self._patience)
        elif outcome == "full":  # A large entry is read again at each try, which must leave time to make room.
            self._stopped.wait(max(self._pause, min(4 * (time.thread_time() - started), self._patience)))
        elif outcome == "not_our_turn":
            self._stopped.wait(self._patience / 2)

    def _note_samples(self) -> None:
        self._samples = True
