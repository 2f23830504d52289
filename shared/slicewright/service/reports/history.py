"""What each slice had booked in a period, with the sums of its use."""

import time
from collections.abc import Iterator
from itertools import islice
from typing import Any, NamedTuple

import numpy as np

from slicewright.model.clock import HOUR, moment
from slicewright.service.usage_records import as_site_trials, with_fresh
from slicewright.slices.charges import Accruals, Measure
from slicewright.store.billing import BillingStore, ChargedSlice
from slicewright.store.database import Database
from slicewright.store.usage import Family, StoredSums, UsageStore
from slicewright.usage import days
from slicewright.usage.kinds import without_repeats
from slicewright.usage.trials import merged

_SLICES_AT_ONCE = 50
_PAUSE_SECONDS = 0.0002  # After each slice, so that the threads which take requests get the interpreter.


class Booked(NamedTuple):
    charged: ChargedSlice
    hours: dict[Measure, float]
    use: days.Period


def frame(database: Database, start: int, end: int, now: int) -> dict[str, Any]:
    """The fields that every report has."""
    oldest = max(0, now - round(database.settings.billing_retention_hours * HOUR))
    return {"start": moment(start), "end": moment(end), "as_of": moment(now), "complete_from": moment(oldest)}


def booked(
    database: Database, tenant: str | None, start: int, end: int, now: int, *families: Family
) -> Iterator[Booked]:
    """By tenant and arrival. A hold counts once it is confirmed, for the time when it ran."""
    stores = [UsageStore(database, family) for family in families]
    histories = BillingStore(database).histories(tenant, start, end)
    while some := list(islice(histories, _SLICES_AT_ONCE)):
        for charged, *stored in zip(some, *(store.sums(some) for store in stores), strict=True):
            time.sleep(_PAUSE_SECONDS)
            accruals = Accruals(charged.changes)
            if accruals.binding:
                rows = [_days(store, charged, sums, start, end) for store, sums in zip(stores, stored, strict=True)]
                use = days.Period.of(np.concatenate(rows), start, end)
                yield Booked(charged, accruals.run_between(start, min(end, now)), use)


def _days(store: UsageStore, charged: ChargedSlice, stored: StoredSums, start: int, end: int) -> days.Days:
    """The record of use is large, so it is read only to find repeats, or to divide a day."""
    rows = days.decode(stored.sums)
    if store.family == "kinds":
        return np.concatenate([rows, without_repeats(stored.fresh)])
    if not (stored.fresh or stored.has_record):
        return rows
    fresh = merged(as_site_trials(store.family, stored.fresh))
    if stored.has_record and (
        not len(rows) or (fresh["time"] <= rows["last"].max()).any() or days.cut_by(rows, start, end).any()
    ):
        rows, kept = with_fresh(store.family, store.read(charged.id, charged.name))
        return days.split(rows, kept, start, end) if days.cut_by(rows, start, end).any() else rows
    return np.concatenate([rows, days.of_trials(fresh)])
