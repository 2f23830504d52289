"""The private folder of an embedded server, which one `up` owns at a time."""

import fcntl
import os
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import IO

import psutil

from slicewright.logs import log
from slicewright.model.errors import SlicewrightError


@dataclass(frozen=True)
class DataFolder:
    path: Path
    parts_lock: int  # Every part inherits this descriptor, so the lock is held for as long as any of them lives.

    def write(self, name: str, text: str) -> Path:
        """A file that only this user can read."""
        path = self.path / name
        with open(path, "w", encoding="utf-8", opener=lambda at, flags: os.open(at, flags, 0o600)) as file:
            file.write(text)
        return path


class FolderInUseError(SlicewrightError):
    code = "data_folder_in_use"


@contextmanager
def own(path: Path) -> Iterator[DataFolder]:
    """Take the folder, first ending any parts that outlived its last owner. The kernel drops a dead owner's lock."""
    path = path.resolve()
    path.mkdir(parents=True, exist_ok=True)
    path.chmod(0o700)
    with (path / "owner.lock").open("a") as owner:
        if not _lock(owner):
            raise FolderInUseError(f"{path} is in use by another Slicewright; stop it, or choose another --data-dir")
        with (path / "parts.lock").open("a") as parts:
            _end_orphans(parts, path / "parts.lock")
            yield DataFolder(path, parts.fileno())


def _lock(file: IO[str]) -> bool:
    try:
        fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        return False
    return True


def _end_orphans(parts: IO[str], lock: Path) -> None:
    """They are found by the lock that they hold, never by a stored process id, which may have been reused."""
    until = time.monotonic() + 20
    while not _lock(parts):
        if time.monotonic() > until:
            raise FolderInUseError(f"{lock} is held by a process that could not be ended")
        for process in psutil.process_iter():
            with suppress(psutil.Error):
                if process.pid != os.getpid() and _is_part(process, lock):
                    log("up.orphan_ended", orphan=process.pid)
                    process.kill()  # Every part is built to survive this.
        time.sleep(0.05)


def _is_part(process: psutil.Process, lock: Path) -> bool:
    command = " ".join(process.cmdline())
    ours = any(name in command for name in ("slicewright_", "valkey-server", "redis-server"))
    return ours and any(file.path == str(lock) for file in process.open_files())
