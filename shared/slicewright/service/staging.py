"""Builds transactions: a step in the life of a slice with its events and counts, or a job for the workers."""

from collections import Counter
from collections.abc import Callable
from typing import Any

from slicewright.model.clock import SECOND
from slicewright.model.events import Actor, Event
from slicewright.model.jobs import Job, job_of
from slicewright.service.actors import ACTOR
from slicewright.service.metrics import histograms
from slicewright.slices.lifecycle import Command, apply
from slicewright.slices.record import SliceRecord
from slicewright.store.database import Database
from slicewright.store.layout import money
from slicewright.store.slices import SliceStore, Stored
from slicewright.store.transaction import Transaction, commit


def stage(
    transaction: Transaction, stored: Stored | None, command: Command, now: int, actor: Actor | None = None
) -> SliceRecord:
    """The new record. The commit goes through only if the slice is still as `stored`."""
    record, events = apply(stored.record if stored else None, command, now, actor)
    transaction.writes.append((stored, record))
    transaction.events += events
    if stored and stored.record.plan.status == "pending":
        _count_decision(transaction.counters, stored.record, events, now)
    return record


def _count_decision(counters: Counter[str], before: SliceRecord, events: list[Event], now: int) -> None:
    """A request that waits is timed at its first answer, and counted at its last."""
    if not (events and (plan := events[0].plan)) or plan.status == "released":
        return
    if not before.waiting:
        counters.update(histograms.LATENCY.observe(max(0, now - before.arrival) / SECOND))
        counters.update(histograms.SOLVE.observe(plan.solve_seconds))
        counters.update(histograms.GAMMA.observe(plan.gamma))
    if plan.status != "pending":
        counters[f"decisions\t{plan.status}\t{plan.reason.code if plan.reason else ''}"] += 1
    if plan.status == "accepted":
        counters.update({"admitted\tincome": money(plan.income), "admitted\tcost": money(plan.cost or 0)})


class JobIntake:
    def __init__(self, database: Database, wake: Callable[[], None]) -> None:
        self._database, self._wake = database, wake

    def enqueue(self, **fields: Any) -> Job:
        job = job_of({"id": SliceStore(self._database).arrive().job, "actor": ACTOR.get(), **fields})
        self.commit(Transaction(jobs=[job]))
        return job

    def commit(self, transaction: Transaction) -> bool:
        done = commit(self._database, transaction) == "done"
        if done:
            self._wake()
        return done
