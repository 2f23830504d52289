"""Renews the claim on a running job, and exits the process if the job makes no progress."""

import logging
import os
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from slicewright.logs import log
from slicewright.model.errors import UnavailableError
from slicewright.store.jobs import Claim, JobQueue


class Lease:
    """Renews the claim from a background thread. Claims are short, so that a dead worker's job is soon retried."""

    def __init__(self, queue: JobQueue, interval: float, patience: float) -> None:
        self._queue, self._interval, self._patience = queue, interval, patience
        self._claim: Claim | None = None
        self._silent = 0.0
        self._thread: threading.Thread | None = None

    @contextmanager
    def holding(self, claim: Claim) -> Iterator[None]:
        if self._thread is None:
            self._thread = threading.Thread(target=self._renew, name="lease", daemon=True)
            self._thread.start()
        self._silent, self._claim = 0.0, claim
        try:
            yield
        finally:
            self._claim = None

    def progress(self) -> None:
        self._silent = 0.0

    def _renew(self) -> None:
        while True:
            time.sleep(self._interval)
            if (claim := self._claim) is None:
                continue
            self._silent += self._interval  # Not wall time, or a suspended process would look stuck.
            if self._silent > self._patience:
                # Nothing can interrupt a solver. The pool replaces this process, and the attempt counts.
                log("job.stuck", logging.ERROR, job=claim.job.id, seconds=self._silent)
                os._exit(os.EX_SOFTWARE)
            with suppress(UnavailableError):
                self._queue.renew(claim)
