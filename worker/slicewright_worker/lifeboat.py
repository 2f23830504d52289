"""Keeps a pool child working while Celery delivers nothing.

A full Redis, for one, stores no Celery task. Then nothing would finish or be forgotten, and it would stay full.
"""

import logging
import threading
import time

from slicewright.logs import log
from slicewright.model.errors import UnavailableError
from slicewright.service.doorbell import BELLS
from slicewright.store import presence
from slicewright.store.database import Database
from slicewright_worker.tasks import Tasks


def launch(database: Database, tasks: Tasks, worker: str) -> None:
    def watch() -> None:
        while True:
            time.sleep(presence.SILENCE_SECONDS)
            try:
                if not (tasks.busy() or presence.bells_are_heard(database)):
                    log("worker.working_without_celery", logging.WARNING)
                    _row(database, tasks, worker)
            except UnavailableError:
                pass  # The pulse reports this.
            except Exception:
                log("lifeboat.crashed", logging.ERROR, exc_info=True)

    threading.Thread(target=watch, name="lifeboat", daemon=True).start()


def _row(database: Database, tasks: Tasks, worker: str) -> None:
    while not presence.bells_are_heard(database):
        presence.announce(database, worker)
        if not sum(tasks.attend(bell) for bell in BELLS):
            time.sleep(presence.SWEEP_SECONDS / 4)
