"""Jobs that look after admitted slices: repair after a topology change, healing, and relief."""

import logging
import time
from collections.abc import Callable, Collection, Iterator, Sequence
from functools import partial
from itertools import chain
from typing import Any

import numpy as np

from slicewright.logs import log
from slicewright.model.booking import key_fields, total
from slicewright.model.clock import HOUR
from slicewright.model.plan import LIVE
from slicewright.model.replies import ChangeReport
from slicewright.model.topology import Topology
from slicewright.planning.capacity.ledger import Ledger
from slicewright.planning.capacity.network import Network
from slicewright.planning.capacity.snapshot import Snapshot
from slicewright.planning.replanning import healing, relief
from slicewright.planning.replanning.change import Change
from slicewright.planning.replanning.repair import repair as plan_repair
from slicewright.service.staging import stage
from slicewright.service.telemetry.reserves import ReservesReader
from slicewright.slices.record import SliceRecord
from slicewright.slices.slice import Part, Replanned, Slice
from slicewright.store.ledger import repaired_at, shrunk_resources
from slicewright.store.slices import Stored
from slicewright.store.transaction import Basis, Standing, Transaction
from slicewright_worker.jobs.context import JobContext, swap_fits
from slicewright_worker.jobs.healer import SHARE, shape_of

Planner = Callable[[Snapshot, Sequence[Slice]], Iterator[Replanned]]


def repair(context: JobContext) -> None:
    job, changes = context.claim.job, list[Replanned]()
    if job.dry_run:
        changes = _dry_run(
            context, partial(plan_repair, shrunk=job.shrunk, options=context.options, crashed=_log_crash), heals=True
        )[0]
    while not job.dry_run and not repaired_at(context.database):
        snapshot, first = context.view.current()
        shrunk = shrunk_resources(context.database)
        planner = partial(plan_repair, shrunk=shrunk, options=context.options, crashed=_log_crash)
        if _carry_out(context, planner, first, changes, "displaced", shrunk):
            changes += _healed(context, first)
            # Refused if the topology has changed again meanwhile. Any later change makes a repair due once more.
            done = Transaction(
                claim=context.claim, finishes=True, repaired=snapshot.now, reply=context.reply(_report(changes))
            )
            if context.settle(done, first, lambda _: True, "displaced"):
                return
    context.finish(context.reply(_report(changes, dry_run=job.dry_run)))


def _healed(context: JobContext, first: Basis) -> Iterator[Replanned]:
    """Those that the new topology has room for. They would be healed anyway, but this way they are in the report."""
    while True:
        snapshot, basis = context.view.current()
        if basis.topology != first.topology or not basis.owed:
            return
        if not (found := context.healer.next(snapshot, basis, context.options, context.progress)):
            return
        if _apply(context, *found, basis, "displaced"):
            yield found[1]


def relieve(context: JobContext) -> None:
    def planner(snapshot: Snapshot, slices: Sequence[Slice]) -> Iterator[Replanned]:
        return relief.relieve(
            snapshot, [each for each in slices if each.status == "accepted"], context.options, _log_crash
        )

    dry_run, changes = context.claim.job.dry_run, list[Replanned]()
    if dry_run:
        changes, after = _dry_run(context, planner)
    else:
        while not _carry_out(context, planner, context.current()[1], changes, "new"):
            pass
        after = context.view.current()[0]
    left = tuple(key_fields(after.network.keys[resource]) for resource in np.flatnonzero(after.impacted()))
    context.finish(context.reply(_report(changes, dry_run=dry_run, still_impacted=left)))


def heal(context: JobContext) -> None:
    """The job that the queue makes by itself whenever admitted slices wait for something."""
    if context.claim.repair_due:
        repair(context)
        return
    started, tried = time.monotonic(), dict[str, Part]()
    snapshot, basis = context.current()

    def attempt(snapshot: Snapshot, change: Change, index: int) -> Part:
        if (shape := shape_of(change, index)) not in tried:
            tried[shape] = healing.best_place(snapshot, change, index)
            context.progress()
        return tried[shape]

    # Those that are left are decided in full. That keeps their reasons true, and has no allowance to run out of.
    for stored in context.healer.owed(snapshot, basis) if basis.owed else ():
        record = stored.record
        change = healing.heal(snapshot, record.slice, context.options, attempt)
        if change and (change.outcome == "healed" or _worth_telling(record, change.slice, snapshot.now)):
            _apply(context, stored, change, basis, "owed")
        if context.view.current()[1].repair_due or (change and change.outcome == "healed"):
            break  # The room is no longer what it was, so the queue makes this job again.
    context.queue.pause_healing((time.monotonic() - started) * (1 / SHARE - 1))
    context.finish()


def _log_crash(slice_id: str) -> None:
    log("slice.planning_crashed", logging.ERROR, exc_info=True, slice=slice_id)


def _worth_telling(record: SliceRecord, new: Slice, now: int) -> bool:
    """A new cause is told at once. Figures move with every booking, so the longer a slice waits the rarer they are."""
    causes = [
        reason and (reason.code, reason.limit, [(each.resource, each.function) for each in reason.shortfalls or ()])
        for reason in (record.slice.reason, new.reason)
    ]
    told, lost = record.explained or 0, record.degraded or record.arrival
    return causes[0] != causes[1] or abs(now - told) >= min((told - lost) / 2, HOUR)


def _report(changes: list[Replanned], *, dry_run: bool = False, **fields: Any) -> ChangeReport:
    """Each slice once, as it ended up."""
    last: dict[str, Replanned] = {}
    for change in changes:
        if earlier := last.get(change.slice.id):
            lost = change.slice.reason and "degraded" in (earlier.outcome, change.outcome)
            change = Replanned(change.slice, "degraded" if lost else "moved", earlier.cause)
        last[change.slice.id] = change
    return ChangeReport(dry_run=dry_run, affected=tuple(each.rendered() for each in last.values()), **fields)


def _carry_out(
    context: JobContext,
    planner: Planner,
    first: Basis,
    done: list[Replanned],
    standing: Standing,
    shrunk: Collection[str] = (),
) -> bool:
    """Commit the planner's changes one by one, adding them to `done`. False when the rest must be planned afresh."""
    live = {stored.record.id: stored for stored in context.slices.with_status(*LIVE)}
    snapshot, basis = context.view.current()
    if basis.topology != first.topology:
        return False
    for change in planner(snapshot, [stored.record.slice for stored in live.values()]):
        if not (stored := _apply(context, live[change.slice.id], change, basis, standing, shrunk)):
            return False
        live[change.slice.id] = stored
        done.append(change)
    return True


def _apply(
    context: JobContext,
    stored: Stored,
    change: Replanned,
    basis: Basis,
    standing: Standing,
    shrunk: Collection[str] = (),
) -> Stored | None:
    held = stored.record.slice.booking
    keepable = {slot: amount for slot, amount in held.items() if slot.key not in shrunk}
    fits = partial(swap_fits, held, keepable, change.slice.booking)
    # The planner worked from its own picture of the earlier changes, so check against the real one.
    if (current := context.recheck(basis, fits, standing)) is None:
        return None
    transaction = context.transaction(finishes=False)
    record = stage(transaction, stored, change, context.database.now())
    return Stored.of(record) if context.settle(transaction, current, fits, standing) else None


def _dry_run(context: JobContext, planner: Planner, *, heals: bool = False) -> tuple[list[Replanned], Snapshot]:
    """The planner's changes and the state after them, on the job's topology if it brings one."""
    slices = {s.record.id: s.record.slice for s in context.slices.with_status(*LIVE)}
    snapshot, _ = context.view.current()
    network, reserves = snapshot.network, snapshot.reserves
    if context.claim.job.topology:
        network = Network(Topology.model_validate(context.claim.job.topology))
        reserves, _ = ReservesReader(context.database).read(network)
    ledger = Ledger(network, total(each.booking for each in slices.values()))
    after = Snapshot(network, reserves, ledger, snapshot.now)
    changes = []

    def healings() -> Iterator[Replanned]:
        for owed in healing.in_order(slices.values(), snapshot.now) if heals else ():
            change = healing.heal(after, owed, context.options)
            context.progress()
            if change and change.outcome == "healed":
                yield change

    for change in chain(planner(after, list(slices.values())), healings()):
        after = after.minus(slices[change.slice.id].booking).plus(change.slice.booking)
        slices[change.slice.id] = change.slice
        changes.append(change)
        context.progress()
    return changes, after
