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
from slicewright.planning.admission.decision import decide
from slicewright.planning.capacity.ledger import Ledger
from slicewright.planning.capacity.network import Network
from slicewright.planning.capacity.snapshot import Snapshot
from slicewright.planning.maintenance import relief
from slicewright.planning.maintenance.repair import repair as plan_repair
from slicewright.service.slices.lifecycle import Step
from slicewright.service.telemetry.reserves import ReservesReader
from slicewright.store.slices import Stored
from slicewright.store.transaction import Basis
from slicewright_worker.jobs.admission import swap_fits
from slicewright_worker.jobs.context import JobContext

Planner = Callable[[Snapshot, Sequence[tuple[Request, Plan]]], Iterator[SliceChange]]

_HEALING_SHARE = 0.25  # Of a worker's time, so that slices that never fit cannot crowd out new requests.


def repair(context: JobContext) -> None:
    job = context.claim.job
    planner = partial(plan_repair, shrunk=job.shrunk, options=context.options)
    changes = _dry_run(context, planner)[0] if job.dry_run else _carry_out(context, planner, job.shrunk)
    context.finish(context.reply(ChangeReport(dry_run=job.dry_run, affected=tuple(changes))))


def relieve(context: JobContext) -> None:
    planner, dry_run = partial(relief.relieve, options=context.options), context.claim.job.dry_run
    changes, after = (
        _dry_run(context, planner) if dry_run else (_carry_out(context, planner), context.view.current()[0])
    )
    left = tuple(key_fields(after.network.keys[resource]) for resource in np.flatnonzero(after.impacted()))
    context.finish(context.reply(ChangeReport(dry_run=dry_run, affected=tuple(changes), still_impacted=left)))


def heal(context: JobContext) -> None:
    """Try each degraded slice, by priority and then arrival."""
    started = time.monotonic()
    for listed in sorted(context.slices.with_status("degraded"), key=lambda stored: -stored.record.request.priority):
        while (stored := context.slices.get(listed.record.id)) and stored.record.plan.status == "degraded":
            snapshot, basis = context.view.current()
            plan = decide(snapshot, stored.record.request, context.options)
            context.progress()
            change = SliceChange(id=plan.id, outcome="healed", cause="there is room for it again", plan=plan)
            if plan.status != "accepted" or _apply(context, stored, change, basis):
                break
    context.queue.pause_healing((time.monotonic() - started) * (1 / _HEALING_SHARE - 1))
    context.finish()


def _carry_out(context: JobContext, planner: Planner, shrunk: Collection[str] = ()) -> list[SliceChange]:
    """Commit the planner's changes one by one. When one no longer holds, plan what is left afresh."""
    done: list[SliceChange] = []
    while True:
        live = {stored.record.id: stored for stored in context.slices.with_status("accepted")}
        snapshot, basis = context.view.current()
        for change in planner(snapshot, [(stored.record.request, stored.record.plan) for stored in live.values()]):
            if not _apply(context, live[change.id], change, basis, shrunk):
                break
            done.append(change)
        else:
            return done


def _apply(
    context: JobContext, stored: Stored, change: SliceChange, basis: Basis, shrunk: Collection[str] = ()
) -> bool:
    held = stored.record.booking()
    keepable = {slot: amount for slot, amount in held.items() if slot.key not in shrunk}
    fits = partial(swap_fits, held, keepable, booking_of(stored.record.request, change.plan))
    # The planner worked from its own picture of the earlier changes, so check against the real one.
    if (current := context.recheck(basis, fits)) is None:
        return False
    transaction = context.transaction(finishes=False)
    step = Step(transaction, stored, context.database.now())
    if step.record.plan.status != "expired":
        step.change(change)
    return context.settle(transaction, current, fits)


def _dry_run(context: JobContext, planner: Planner) -> tuple[list[SliceChange], Snapshot]:
    """The planner's changes and the state after them, on the job's topology if it brings one."""
    records = {stored.record.id: stored.record for stored in context.slices.with_status("accepted")}
    snapshot, _ = context.view.current()
    network, reserves = snapshot.network, snapshot.reserves
    if context.claim.job.topology:
        network = Network(Topology.model_validate(context.claim.job.topology))
        reserves, _ = ReservesReader(context.database).read(network)
    ledger = Ledger(network, total(record.booking() for record in records.values()))
    before = after = Snapshot(network, reserves, ledger, snapshot.now)
    changes = []
    for change in planner(before, [(record.request, record.plan) for record in records.values()]):
        record = records[change.id]
        after = after.minus(record.booking()).plus(booking_of(record.request, change.plan))
        changes.append(change)
        context.progress()
    return changes, after
