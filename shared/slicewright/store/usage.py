"""Stores each slice's record of use. New trials go into a separate field, so they do not rewrite the record."""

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
        """Appends trials and returns the bytes not yet folded. If the slice has changed, only returns None."""
        waiting = int(self._database.run("usage_append", stored.record.id, stored.digest, trials, samples))
        return None if waiting < 0 else waiting

    def read(self, slice_id: str) -> StoredUsage:
        record, fresh = self._database.read(("HGET", "usage:records", slice_id), ("HGET", "usage:fresh", slice_id))
        return StoredUsage(record or b"", fresh or b"")

    def fold(self, slice_id: str, read: StoredUsage, record: bytes) -> bool:
        """Replaces the record and fresh trials that were `read` with `record`. False if another process did first."""
        digest = hashlib.sha1(read.record + read.fresh, usedforsecurity=False).hexdigest()
        return bool(self._database.run("usage_fold", slice_id, digest, len(read.fresh), record, when_full=True))
