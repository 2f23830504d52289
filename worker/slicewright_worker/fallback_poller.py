"""Polls Redis for work from a pool process while Celery delivers no tasks.

A full Redis, for example, cannot store a Celery task. Without polling, no job would finish and no memory be freed.
"""

import logging
import threading
import time

from slicewright.logs import log
from slicewright.model.errors import UnavailableError
from slicewright.service.wakeup import TASKS
from slicewright.store import presence
from slicewright.store.database import Database
from slicewright_worker.tasks import Tasks


def start(database: Database, tasks: Tasks, worker: str) -> None:
    def watch() -> None:
        while True:
            time.sleep(presence.SILENCE_SECONDS)
            try:
                if not (tasks.busy() or presence.celery_delivers(database)):
                    log("worker.working_without_celery", logging.WARNING)
                    _poll(database, tasks, worker)
            except UnavailableError:
                pass  # The heartbeat reports this.
            except Exception:
                log("lifeboat.crashed", logging.ERROR, exc_info=True)

    threading.Thread(target=watch, name="fallback-poller", daemon=True).start()


def _poll(database: Database, tasks: Tasks, worker: str) -> None:
    while not presence.celery_delivers(database):
        presence.announce(database, worker)
        if not sum(tasks.attend(task) for task in TASKS):
            time.sleep(presence.SWEEP_SECONDS / 4)
