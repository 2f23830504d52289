"""A child process that is started again when it dies."""

import logging
import os
import signal
import subprocess
import time
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

from slicewright.logs import log

_LONGEST_PAUSE = 5.0
_SETTLED_SECONDS = 3.0  # A part that lived this long did not die of starting.


class ChildProcess:
    def __init__(self, name: str, command: Sequence[str], **options: Any) -> None:
        self.name, self._command, self._options = name, command, options
        self._pause = 0.0
        self._restart_at: float | None = None
        self._start()

    def _start(self) -> None:
        # A session of its own keeps a terminal's Ctrl-C from it, so that the parts stop in order.
        self._process = subprocess.Popen(
            self._command, stdin=subprocess.DEVNULL, start_new_session=True, **self._options
        )
        self._started = time.monotonic()
        log("up.part_started", name=self.name, child=self.pid)

    @property
    def pid(self) -> int:
        return self._process.pid

    def alive(self) -> bool:
        return self._process.poll() is None

    def tend(self) -> None:
        """Restart it if it has died: at once, or after a growing pause if it keeps dying."""
        if self.alive():
            return
        now = time.monotonic()
        if self._restart_at is None:
            self._kill_group()
            settled = now - self._started > _SETTLED_SECONDS
            self._pause = 0.0 if settled else min(max(2 * self._pause, 0.1), _LONGEST_PAUSE)
            self._restart_at = now + self._pause
            log("up.part_died", logging.ERROR, name=self.name, exit_code=self._process.returncode)
        if now >= self._restart_at:
            self._restart_at = None
            self._start()

    def ask_to_stop(self) -> None:
        self._process.terminate()

    def stop(self, seconds: float) -> None:
        with suppress(subprocess.TimeoutExpired):
            self._process.wait(seconds)
        if self._restart_at is None:
            self._kill_group()
        self._process.wait()

    def _kill_group(self) -> None:
        with suppress(ProcessLookupError, PermissionError):
            os.killpg(self.pid, signal.SIGKILL)
