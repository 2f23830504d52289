"""Reads a slice's stored records of use, and folds the fresh trials into them and into their sums by day."""

from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from slicewright.model.clock import HOUR
from slicewright.slices.record import SliceRecord
from slicewright.store.billing import billing_name
from slicewright.store.database import Database
from slicewright.store.slices import Stored
from slicewright.store.usage import FAMILIES, Family, StoredUsage, UsageStore
from slicewright.usage import days
from slicewright.usage.kinds import without_repeats
from slicewright.usage.review import Review
from slicewright.usage.site_record import SiteRecord
from slicewright.usage.trials import SITE_TRIAL, TRIAL, Trials, UsageRecord, with_sites

_MOST_FRESH = {"totals": 256 * TRIAL.itemsize, "sites": 2048 * SITE_TRIAL.itemsize, "kinds": 64 * days.DAY_ROW.itemsize}
_CLOSED_AT_ONCE = 20


def total_record(stored: StoredUsage) -> UsageRecord:
    return UsageRecord.decode(stored.record).adding(np.frombuffer(stored.fresh, TRIAL))


def site_record(slice_: SliceRecord, stored: StoredUsage, review: Review) -> SiteRecord:
    allowed, fresh = 1 - slice_.request.success_probability, np.frombuffer(stored.fresh, SITE_TRIAL)
    return SiteRecord.decode(stored.record).adding(fresh, slice_.resized or 0, allowed, review)


def as_site_trials(family: Family, fresh: bytes) -> Trials:
    return np.frombuffer(fresh, SITE_TRIAL) if family == "sites" else with_sites(np.frombuffer(fresh, TRIAL))


def with_fresh(family: Family, stored: StoredUsage) -> tuple[days.Days, Trials]:
    """The sums with the fresh trials, and all the trials that are at hand."""
    record = SiteRecord.decode(stored.record) if family == "sites" else UsageRecord.decode(stored.record)
    fresh = as_site_trials(family, stored.fresh)
    return days.adding(days.decode(stored.sums), record, fresh), np.concatenate([record.kept(), fresh])


def fold_if_long(database: Database, store: UsageStore, slice_: SliceRecord, waiting: int) -> None:
    """`waiting` is the length of the fresh trials after an append."""
    most = _MOST_FRESH[store.family]
    while waiting > most and len((read := store.read(slice_.id, billing_name(slice_))).fresh) > most:
        if _fold(database, store, slice_, read):
            return


def close(database: Database, finished: Sequence[Stored]) -> list[Stored]:
    """Completes the sums of slices that are to be forgotten. Returns those that are ready, which may not be all."""
    if not finished:
        return []
    stores, folds = [UsageStore(database, family) for family in FAMILIES], 0
    sampled = [store.sampled([stored.record.id for stored in finished]) for store in stores]
    for count, (record, _) in enumerate(finished):
        if folds >= _CLOSED_AT_ONCE:
            return list(finished[:count])
        for store, names in zip(stores, sampled, strict=True):
            with suppress(ValueError):  # A damaged record of use is forgotten all the same.
                while record.id in names:
                    if _fold(database, store, record, store.read(record.id, billing_name(record))):
                        break
            folds += record.id in names
    return list(finished)


def _fold(database: Database, store: UsageStore, slice_: SliceRecord, read: StoredUsage) -> bool:
    now = database.now()
    if not (read.record or read.fresh):  # Another worker has just forgotten it.
        return True
    if store.family == "kinds":
        record, sums = b"", days.summed(np.concatenate([days.decode(read.sums), without_repeats(read.fresh)]))
    else:
        folded = site_record(slice_, read, Review.of(slice_, now)) if store.family == "sites" else total_record(read)
        record, sums = folded.encode(), with_fresh(store.family, read)[0]
    sums = days.bounded(sums, now - round(database.settings.billing_retention_hours * HOUR))
    return store.fold(slice_.id, read, record, billing_name(slice_), sums.tobytes())
