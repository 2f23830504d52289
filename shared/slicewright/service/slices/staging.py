"""Puts a step of the life cycle into a transaction, with its events and its counts."""

from slicewright.lifecycle.commands import Command, Decide
from slicewright.lifecycle.machine import apply
from slicewright.model.booking import SECOND
from slicewright.model.records import SliceRecord
from slicewright.service.metrics import histograms
from slicewright.store.layout import money
from slicewright.store.slices import Stored
from slicewright.store.transaction import Transaction


def stage(transaction: Transaction, stored: Stored | None, command: Command, now: int) -> SliceRecord:
    """The new record. The commit goes through only if the slice is still as `stored`."""
    record, events = apply(stored.record if stored else None, command, now)
    transaction.writes.append((stored, record))
    transaction.events += events
    if isinstance(command, Decide):
        plan, counters = command.plan, transaction.counters
        counters[f"decisions\t{plan.status}\t{plan.reason.code if plan.reason else ''}"] += 1
        counters.update(histograms.LATENCY.observe(max(0, now - record.arrival) / SECOND))
        counters.update(histograms.SOLVE.observe(plan.solve_seconds))
        counters.update(histograms.GAMMA.observe(plan.gamma))
        if plan.status == "accepted":
            counters.update({"admitted\tincome": money(plan.income), "admitted\tcost": money(plan.cost or 0)})
    return record
