"""Keeps a pool child working while Redis is full.

A full Redis stores no Celery task. Without this, nothing would finish or be forgotten, and it would stay full.
"""

import logging
import threading
import time
from contextlib import suppress

from slicewright.logs import log
from slicewright.model.errors import UnavailableError
from slicewright.service.doorbell import BELLS
from slicewright.store import presence
from slicewright.store.database import Database
from slicewright_worker.tasks import Tasks


def launch(database: Database, tasks: Tasks, worker: str) -> None:
    def row() -> None:
        more = False
        while True:
            time.sleep(0 if more else presence.SWEEP_SECONDS)
            more = False
            try:
                with suppress(UnavailableError):
                    if presence.store_is_full(database):
                        presence.announce(database, worker)
                        more = any([tasks.answer(bell) for bell in BELLS])  # noqa: C419  Every bell gets its turn.
            except Exception:
                log("lifeboat.crashed", logging.ERROR, exc_info=True)

    threading.Thread(target=row, name="lifeboat", daemon=True).start()
