"""The periodic chores. Each may run anywhere, any number of times at once, and changes a thing only once."""

import logging
import time

from slicewright.logs import log
from slicewright.model.clock import HOUR, moment
from slicewright.service import usage_records
from slicewright.service.staging import stage
from slicewright.service.usage import UsageService
from slicewright.service.view import View
from slicewright.slices.lifecycle import Tick
from slicewright.store import presence
from slicewright.store.billing import BillingStore
from slicewright.store.database import Database
from slicewright.store.events import EventLog
from slicewright.store.feasibility import FeasibilityStore
from slicewright.store.ledger import announced_impacted, repaired_at
from slicewright.store.refusals import RefusalStore
from slicewright.store.slices import SliceStore
from slicewright.store.transaction import Transaction, commit
from slicewright_worker.periodic.alarms import Alarms

_BATCH = 100


def keep_time(database: Database, seconds: float = 0.5) -> bool:
    """Activate and expire what is due. True when time ran out first."""
    slices, until = SliceStore(database), time.monotonic() + seconds
    while due := slices.due(now := database.now(), _BATCH):
        if time.monotonic() > until:
            return True
        transaction = Transaction()
        for stored in due:
            stage(transaction, stored, Tick(), now)
        UsageService(database).rejudge(transaction)
        if commit(database, transaction) == "done":
            for event in transaction.events:
                log(event.type, slice=event.slice)
    return False


def forget(database: Database) -> None:
    """Drop finished slices, billing records, refusals and events that are past their retention."""
    settings, now = database.settings, database.now()
    before = now - round(settings.slice_retention_hours * HOUR)
    FeasibilityStore(database).forget(before, _BATCH)
    if old := usage_records.close(database, SliceStore(database).finished_before(before, 5 * _BATCH)):
        transaction = Transaction(writes=[(stored, None) for stored in old])
        transaction.counters["forgotten"] = len(old)
        commit(database, transaction)
    BillingStore(database).forget(oldest := max(0, now - round(settings.billing_retention_hours * HOUR)))
    BillingStore(database).fold(oldest)
    RefusalStore(database).fold(oldest)
    kept_from = moment(max(0, now - round(settings.event_retention_hours * HOUR)))
    EventLog(database).trim(settings.max_events, kept_from, settings.max_event_megabytes)


def check_plans(database: Database, view: View) -> bool:
    """Make a repair due when a window opens or closes, or if the bookings do not suit the topology. True if one is."""
    snapshot, basis = view.current()
    if basis.repair_due or not (checked := repaired_at(database)):
        return basis.repair_due
    if not snapshot.network.windows.change_between(checked, snapshot.now):
        if not (snapshot.overbooked() and presence.first_in_a_minute(database, "overbooked")):
            return False
        log("repair.needed", logging.WARNING)
    return commit(database, Transaction(repaired=0)) == "done"


def watch_impact(database: Database, view: View) -> None:
    """Announce each resource whose reserve has grown into its bookings or is about to, and again when that clears."""
    announced = announced_impacted(database)
    snapshot, basis = view.current()
    if basis.repair_due:  # The bookings exceed a capacity that shrank, and are about to move. No reserve grew.
        return
    alarms = Alarms(snapshot, announced)
    if not alarms.changes:
        return
    transaction = Transaction(basis=basis, impacted=alarms.changes)
    transaction.events += alarms.events(SliceStore(database).holders)
    if commit(database, transaction) == "done":
        for event in transaction.events:
            level = logging.WARNING if event.type in ("resource.impacted", "resource.at_risk") else logging.INFO
            log(event.type, level, cause=event.message)
