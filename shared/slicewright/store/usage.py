"""Slices' own use. New trials wait beside the large record, so that a sample does not rewrite it."""

import hashlib
from typing import NamedTuple

from slicewright.store.database import Database
from slicewright.store.slices import Stored


class StoredUsage(NamedTuple):
    record: bytes
    fresh: bytes


class UsageStore:
    def __init__(self, database: Database) -> None:
        self._database = database

    def append(self, stored: Stored, trials: bytes, samples: int) -> int | None:
        """How many bytes now wait. None if the slice has changed, and then nothing is stored."""
        waiting = int(self._database.run("usage_append", stored.record.id, stored.digest, trials, samples))
        return None if waiting < 0 else waiting

    def read(self, slice_id: str) -> StoredUsage:
        record, fresh = self._database.read(("HGET", "usage:records", slice_id), ("HGET", "usage:fresh", slice_id))
        return StoredUsage(record or b"", fresh or b"")

    def fold(self, slice_id: str, read: StoredUsage, record: bytes) -> bool:
        """Put `record` in the place of all that was `read`. False if another process was first."""
        digest = hashlib.sha1(read.record + read.fresh, usedforsecurity=False).hexdigest()
        return bool(self._database.run("usage_fold", slice_id, digest, len(read.fresh), record, when_full=True))
