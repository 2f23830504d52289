"""Mends what a power loss leaves at the end of the server's append-only file."""

import logging
import os
import shutil
from datetime import UTC, datetime
from pathlib import Path

from slicewright.logs import log
from slicewright.model.errors import SlicewrightError

_BLOCK = 1 << 16


def recover(folder: Path) -> None:
    """Cut off trailing zero bytes, after copying the file. The server must not be running.

    They stand for a write whose length reached the disk and whose data did not, so it was never acknowledged. No
    command ends with one, and the server itself drops a last command or transaction that the cut leaves unfinished.
    """
    for path in sorted(folder.glob("appendonlydir/*.incr.aof")):
        size, written = path.stat().st_size, _written(path)
        if written == size:
            continue
        copy = folder / f"{path.name}.{datetime.now(UTC):%Y%m%dT%H%M%S%f}.damaged"
        try:
            shutil.copyfile(path, copy)
            _sync(copy, folder)
        except OSError as error:
            copy.unlink(missing_ok=True)
            message = f"{path} ends in zero bytes, and no copy could be kept before mending it: {error.strerror}"
            raise SlicewrightError(message) from None
        os.truncate(path, written)
        _sync(path)
        log("up.aof_recovered", logging.WARNING, file=str(path), zero_bytes=size - written, copy=str(copy))


def _written(path: Path) -> int:
    """The length without the trailing zero bytes."""
    with path.open("rb") as file:
        end = file.seek(0, os.SEEK_END)
        while end:
            start = file.seek(max(0, end - _BLOCK))
            if data := file.read(end - start).rstrip(b"\0"):
                return start + len(data)
            end = start
    return 0


def _sync(*paths: Path) -> None:
    for path in paths:
        descriptor = os.open(path, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
