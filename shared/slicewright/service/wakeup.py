"""Wakes workers with empty Celery tasks. Jobs are stored in Redis, so a lost task only delays one until a sweep."""

import logging
import os
import queue
import threading
from typing import Any

from celery import Celery
from kombu.exceptions import KombuError
from redis import RedisError

from slicewright.logs import log
from slicewright.model.clock import HOUR_SECONDS
from slicewright.model.errors import UnavailableError
from slicewright.store import presence
from slicewright.store.address import CONNECT_SECONDS, SOCKET_SECONDS
from slicewright.store.database import Database

DECIDE, AGGREGATE, SWEEP = TASKS = ("decide", "fold", "sweep")  # Each names a task and its queue.
HARD_LIMIT_SECONDS = 6 * HOUR_SECONDS  # A last resort; the lease ends a stuck job much sooner.
# Each aggregation makes the decisions under way check their plans again, so there are at most four a second.
AGGREGATION_SECONDS = 0.25


def celery_app(database: Database, **transport: Any) -> Any:
    url, options = database.address.broker()
    # These are meant for some other Celery app. They would override our broker, backend and loader.
    for name in [name for name in os.environ if name.startswith("CELERY_") or name == "FORKED_BY_MULTIPROCESSING"]:
        del os.environ[name]
    app = Celery("slicewright", set_as_current=False, fixups=[])  # The only fix-up acts on DJANGO_SETTINGS_MODULE.
    app.conf.update(
        broker_read_url=url,
        broker_write_url=url,
        broker_use_ssl=database.address.tls,
        broker_transport_options={
            "global_keyprefix": presence.broker_prefix(database),
            "socket_timeout": SOCKET_SECONDS,
            "socket_connect_timeout": CONNECT_SECONDS,
            "socket_keepalive": True,
            # These tasks need no redelivery, and an acknowledgement that fails would hold its prefetch slot for good.
            "ack_emulation": False,
            **options,
            **transport,
        },
        broker_connection_max_retries=None,
        broker_connection_retry_on_startup=True,
        broker_channel_error_retry=True,
        accept_content=["json"],
        task_serializer="json",
        task_ignore_result=True,
        task_publish_retry=False,
        task_acks_late=True,
        task_reject_on_worker_lost=True,
        task_time_limit=HARD_LIMIT_SECONDS,
        worker_prefetch_multiplier=1,
        worker_enable_remote_control=False,
        worker_cancel_long_running_tasks_on_connection_loss=False,
    )
    return app


class Wakeup:
    """Sends wake-up tasks in the caller's thread, and never raises."""

    def __init__(self, database: Database) -> None:
        self._database = database
        self._app = celery_app(database, max_retries=0)

    def send(self, task: str = DECIDE) -> None:
        try:
            # A task that is still queued will run after this call, so it picks up the new work too.
            if not presence.tasks_waiting(self._database, task):
                self._app.send_task(task, queue=task)
        except (UnavailableError, KombuError, RedisError, OSError) as error:
            log("doorbell.missed", logging.DEBUG, bell=task, error=str(error))

    def send_aggregate(self) -> None:
        self.send(AGGREGATE)

    def close(self) -> None:
        self._app.close()


class BackgroundWakeup(Wakeup):
    """Sends from a thread of its own, so that an HTTP answer never waits for Celery."""

    def __init__(self, database: Database) -> None:
        super().__init__(database)
        self._pending: queue.SimpleQueue[str | None] = queue.SimpleQueue()
        self._thread = threading.Thread(target=self._serve, name="wakeup", daemon=True)
        self._thread.start()

    def send(self, task: str = DECIDE) -> None:
        if self._pending.qsize() < 16:
            self._pending.put(task)

    def _serve(self) -> None:
        while task := self._pending.get():
            super().send(task)

    def close(self) -> None:
        self._pending.put(None)
        self._thread.join(1)
        super().close()
