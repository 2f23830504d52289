"""Jobs that look after admitted slices: repair after a topology change, relief, and healing."""

import time
from collections.abc import Callable, Collection, Iterator, Sequence
from functools import partial

import numpy as np

from slicewright.model.booking import booking_of, key_fields, total
from slicewright.model.plan import Plan, SliceChange
from slicewright.model.replies import ChangeReport
from slicewright.model.request import Request
from slicewright.model.topology import Topology
from slicewright.planning import upkeep
from slicewright.planning.admission import decide
from slicewright.planning.ledger import Ledger
from slicewright.planning.network import Network
from slicewright.planning.snapshot import Snapshot
from slicewright.service.background import OutlookReader
from slicewright.service.lifecycle import Step
from slicewright.store.slices import Stored
from slicewright.store.transaction import Basis
from slicewright_worker.admissions import swap_fits
from slicewright_worker.work import Work

Planner = Callable[[Snapshot, Sequence[tuple[Request, Plan]]], Iterator[SliceChange]]

_HEALING_SHARE = 0.25  # Of a worker's time, so that slices that never fit cannot crowd out new requests.


def repair(work: Work) -> None:
    job = work.claim.job
    planner = partial(upkeep.repair, shrunk=job.shrunk, options=work.options)
    changes = _rehearse(work, planner)[0] if job.dry_run else _carry_out(work, planner, job.shrunk)
    work.finish(work.reply(ChangeReport(dry_run=job.dry_run, affected=tuple(changes))))


def relieve(work: Work) -> None:
    planner, dry_run = partial(upkeep.relieve, options=work.options), work.claim.job.dry_run
    changes, after = _rehearse(work, planner) if dry_run else (_carry_out(work, planner), work.view.current()[0])
    left = tuple(key_fields(after.network.keys[resource]) for resource in np.flatnonzero(after.impacted()))
    work.finish(work.reply(ChangeReport(dry_run=dry_run, affected=tuple(changes), still_impacted=left)))


def heal(work: Work) -> None:
    """Try each degraded slice, by priority and then arrival."""
    started = time.monotonic()
    for listed in sorted(work.slices.with_status("degraded"), key=lambda stored: -stored.record.request.priority):
        while (stored := work.slices.get(listed.record.id)) and stored.record.plan.status == "degraded":
            snapshot, basis = work.view.current()
            plan = decide(snapshot, stored.record.request, work.options)
            work.progress()
            change = SliceChange(id=plan.id, outcome="healed", cause="there is room for it again", plan=plan)
            if plan.status != "accepted" or _apply(work, stored, change, basis):
                break
    work.queue.pause_healing((time.monotonic() - started) * (1 / _HEALING_SHARE - 1))
    work.finish()


def _carry_out(work: Work, planner: Planner, shrunk: Collection[str] = ()) -> list[SliceChange]:
    """Commit the planner's changes one by one. When one no longer holds, plan what is left afresh."""
    done: list[SliceChange] = []
    while True:
        live = {stored.record.id: stored for stored in work.slices.with_status("accepted")}
        snapshot, basis = work.view.current()
        for change in planner(snapshot, [(stored.record.request, stored.record.plan) for stored in live.values()]):
            if not _apply(work, live[change.id], change, basis, shrunk):
                break
            done.append(change)
        else:
            return done


def _apply(work: Work, stored: Stored, change: SliceChange, basis: Basis, shrunk: Collection[str] = ()) -> bool:
    held = stored.record.booking()
    keepable = {slot: amount for slot, amount in held.items() if slot.key not in shrunk}
    fits = partial(swap_fits, held, keepable, booking_of(stored.record.request, change.plan))
    # The planner worked from its own picture of the earlier changes, so check against the real one.
    if (current := work.recheck(basis, fits)) is None:
        return False
    transaction = work.transaction(finishes=False)
    step = Step(transaction, stored, work.database.now())
    if step.record.plan.status != "expired":
        step.change(change)
    return work.settle(transaction, current, fits)


def _rehearse(work: Work, planner: Planner) -> tuple[list[SliceChange], Snapshot]:
    """The planner's changes and the state after them, on the job's topology if it brings one."""
    records = {stored.record.id: stored.record for stored in work.slices.with_status("accepted")}
    snapshot, _ = work.view.current()
    network, outlook = snapshot.network, snapshot.outlook
    if work.claim.job.topology:
        network = Network(Topology.model_validate(work.claim.job.topology))
        outlook, _ = OutlookReader(work.database).read(network)
    ledger = Ledger(network, total(record.booking() for record in records.values()))
    before = after = Snapshot(network, outlook, ledger, snapshot.now)
    changes = []
    for change in planner(before, [(record.request, record.plan) for record in records.values()]):
        record = records[change.id]
        after = after.minus(record.booking()).plus(booking_of(record.request, change.plan))
        changes.append(change)
        work.progress()
    return changes, after
