"""Runs in the worker: starts the delivery process once there is a subscription, and restarts it if it dies."""

import logging
import os
import subprocess
import sys
from contextlib import suppress

from slicewright.logs import log
from slicewright.store.database import Database
from slicewright.store.webhooks import WebhookStore

COMMAND = [sys.executable, "-P", "-m", "slicewright_worker.delivery"]


class Launcher:
    def __init__(self, database: Database) -> None:
        self._store, self._settings = WebhookStore(database), database.settings
        self._process: subprocess.Popen[bytes] | None = None

    def tend(self) -> None:
        if self._process:
            if (code := self._process.poll()) is None:
                return
            self._process = None
            if code:
                log("delivery.died", logging.ERROR, exit_code=code)
        if self._store.count():
            command, environment = [*COMMAND, str(os.getpid())], os.environ | self._settings.environment()
            try:
                self._process = subprocess.Popen(command, stdin=subprocess.DEVNULL, env=environment)
            except OSError as error:  # No memory or descriptors just now; the next heartbeat tries again.
                log("delivery.died", logging.ERROR, cause=str(error))

    def stop(self) -> None:
        if self._process:
            self._process.terminate()
            with suppress(subprocess.TimeoutExpired):
                self._process.wait(2)
            self._process.kill()
            self._process.wait()
