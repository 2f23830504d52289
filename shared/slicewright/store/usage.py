"""Each slice's records of use. New trials go into a separate field, so they do not rewrite the record."""

import hashlib
from collections.abc import Sequence
from typing import Literal, NamedTuple

from slicewright.store import layout
from slicewright.store.billing import ChargedSlice
from slicewright.store.database import Database
from slicewright.store.slices import Stored
from slicewright.store.telemetry import Trials

Family = Literal["totals", "sites", "kinds"]  # The last is by kind of resource, and has only sums.
FAMILIES: tuple[Family, ...] = ("totals", "sites", "kinds")


class StoredUsage(NamedTuple):
    record: bytes
    fresh: bytes
    sums: bytes = b""  # Of the record alone.


class StoredSums(NamedTuple):
    sums: bytes
    fresh: bytes
    has_record: bool


class UsageStore:
    def __init__(self, database: Database, family: Family = "totals") -> None:
        self._database, self.family = database, family
        prefix = "usage" if family == "totals" else f"usage:{family}"
        self._names = self._records, self._fresh, self._sums = f"{prefix}:records", f"{prefix}:fresh", f"{prefix}:days"

    def trials(self, slice_id: str, data: bytes, samples: int) -> Trials:
        return Trials(self._fresh, slice_id, data, samples)

    def append(self, stored: Stored, trials: Trials) -> bool:
        """False, and nothing is stored, if the slice has changed."""
        arguments = trials.slice, stored.digest, trials.data, trials.samples, trials.hash
        trials.waiting = int(self._database.run("usage_append", *arguments))
        return trials.waiting >= 0

    def read(self, slice_id: str, billing_name: str = "") -> StoredUsage:
        fields = zip(self._names, (slice_id, slice_id, billing_name), strict=True)
        return StoredUsage(*(each or b"" for each in self._database.read(*(("HGET", *field) for field in fields))))

    def sampled(self, ids: Sequence[str]) -> set[str]:
        found = self._database.read(*(("HEXISTS", self._fresh, name) for name in ids))
        return {name for name, exists in zip(ids, found, strict=True) if exists}

    def sums(self, slices: Sequence[ChargedSlice]) -> list[StoredSums]:
        """A slice that has been forgotten has only sums. Its id may be another's by now."""
        ids, every = [each.id for each in slices], layout.index_prefix(None, None)
        sums, fresh, stored, *records = self._database.read(
            ("HMGET", self._sums, *(each.name for each in slices)),
            ("HMGET", self._fresh, *ids),
            ("ZMSCORE", "slices:index", *(f"{every}{each.arrival:016d}\t{each.id}" for each in slices)),
            *(("HEXISTS", self._records, name) for name in ids),
        )
        return [
            StoredSums(days or b"", (there and new) or b"", bool(there and record))
            for days, new, there, record in zip(sums, fresh, stored, records, strict=True)
        ]

    def fold(self, slice_id: str, read: StoredUsage, record: bytes, billing_name: str, sums: bytes) -> bool:
        """Replaces all that was `read` with `record` and `sums`. False if another process did first."""
        digest = hashlib.sha1(read.record + read.fresh, usedforsecurity=False).hexdigest()
        arguments = slice_id, digest, len(read.fresh), record, *self._names, billing_name, sums
        return bool(self._database.run("usage_fold", *arguments, when_full=True))
