"""One atomic change. The ledger, indexes, totals and billing records are derived from the slices that it writes."""

import hashlib
import json
import secrets
from collections import Counter, defaultdict
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

from slicewright.model.booking import difference
from slicewright.model.clock import ticks
from slicewright.model.demand import Observation
from slicewright.model.errors import SlicewrightError
from slicewright.model.events import Actor, Event
from slicewright.model.jobs import Job, job_arrival, job_of
from slicewright.model.replies import JobState
from slicewright.slices.record import SliceRecord
from slicewright.store import layout
from slicewright.store.billing import billing_commands
from slicewright.store.database import FORMAT, Database
from slicewright.store.demand import demand_notes
from slicewright.store.events import event_notes
from slicewright.store.inbox import Taken
from slicewright.store.jobs import Claim
from slicewright.store.migration import migrate
from slicewright.store.refusals import refusal_commands
from slicewright.store.slices import Stored
from slicewright.store.telemetry import BacklogError, Batch, Trials
from slicewright.store.tenants import PREFIXES, Mark

_REPLY_SECONDS = 3600
_LONG_TEXT = 500
_BY_SLICE = (
    "slices",
    "slices:events",
    *(f"usage:{of}{name}" for of in ("", "sites:", "kinds:") for name in ("records", "fresh")),
)
_MOST_ARGUMENTS = 1000  # Of one command. Lua's stack is small.

# Its place in the line for room. `ahead_of_backlog` waits for neither the backlog nor a repair: it is the repair,
# or it books nothing. Then comes `owed`, which serves the backlog, and then all else.
Standing = Literal["ahead_of_backlog", "owed", "new"]

CommitResult = Literal[
    "done",
    "claim_lost",  # Another worker has the job now.
    "slice_changed",
    "topology_changed",
    "room_changed",  # A reserve or a booking moved under the plan. It may well still fit.
    "mark_changed",  # What a policy judged by: the tenant's limits, what it has booked, or the prefixes in use.
    # Or the inbox, from which another worker has taken.
    "not_our_turn",  # A job that kept losing conflicts goes first.
]


class Basis(NamedTuple):
    """The versions that a decision saw. `mark` tells two histories apart after a failover."""

    topology: str
    background: str
    revision: int
    mark: str
    owed: str = ""  # Empty unless a slice lacks a place or waits for one; see `lua/owed.lua`.
    repair_due: bool = False


@dataclass
class Transaction:
    writes: list[tuple[Stored | None, SliceRecord | None]] = field(default_factory=list)
    events: list[Event] = field(default_factory=list)
    counters: Counter[str] = field(default_factory=Counter)
    jobs: list[Job] = field(default_factory=list)
    basis: Basis | None = None
    marks: tuple[Mark, ...] = ()  # Of the data by which the policies allowed what it books.
    claim: Claim | None = None
    finishes: bool = False  # Whether the claimed job is complete.
    requeued: Job | None = None  # The claimed job as its next step is to find it, if it gives up its process.
    reply: JobState | None = None
    standing: Standing = "new"
    topology: tuple[str, str] | None = None  # The version that it replaces, and its text.
    actor: Actor | None = None  # Who changed the topology.
    shrunk: tuple[str, ...] = ()  # What has less capacity in that topology.
    repaired: int | None = None  # The time at which all plans suited the topology, or 0 to make a repair due.
    impacted: dict[str, bool] = field(default_factory=dict)
    seen: list[Observation] = field(default_factory=list)  # For priced admission to learn from.
    taken: Taken | None = None  # The inbox entries that it stores.
    batches: list[Batch] = field(default_factory=list)
    trials: list[Trials] = field(default_factory=list)
    reads: list[Stored] = field(default_factory=list)  # Slices that must be unchanged, although it leaves them alone.


def commit(database: Database, transaction: Transaction) -> CommitResult:
    """Apply all of `transaction` or none. A call that raises may still have applied it; repeating it is safe."""
    deltas: Counter[str] = Counter()
    grown: set[str] = set()
    owed = gains_prefix = frees_prefix = False
    counters = transaction.counters.copy()
    commands: list[tuple[str, ...]] = []
    times = {event.slice: event.time for event in transaction.events}
    written = [(before.record if before else None, after) for before, after in transaction.writes]
    changed = [(old, after) for old, after in written if after is not old]
    for old, after in changed:
        owed |= any(record.owed or record.waiting for record in (old, after) if record)
        had, has = ({*record.prefixes()} if record else set() for record in (old, after))
        gains_prefix, frees_prefix = gains_prefix or not has <= had, frees_prefix or not had <= has
        held, holds = old.slice.booking if old else {}, after.slice.booking if after else {}
        for slot, amount in difference(holds, held).items():
            deltas[layout.slot_field(slot)] += amount
            if amount > 0:
                grown.add(slot.key)
        counters.update(layout.totals(after))
        counters.subtract(layout.totals(old))
        commands += _write_commands(old, after)
        if after and after.id in times:  # Whatever bears on the bill is announced.
            commands += billing_commands(old, after, ticks(times[after.id]))
    commands += refusal_commands(written, transaction.events)
    claim, mark, new = transaction.claim, secrets.token_hex(6), transaction.jobs
    if owed:
        commands.append(("SET", "slices:owed", mark))
    if gains_prefix:
        commands.append(("HSET", PREFIXES.key, PREFIXES.field, mark))
    # No booking shrinks, but what waits may fit now. A repair is made due when a maintenance window closes.
    if frees_prefix or transaction.repaired == 0 or any(_next_period(*change) for change in changed):
        commands.append(("INCR", "ledger:freed"))
    jobs = [*new, *filter(None, [transaction.requeued])]
    commands += [("HSET", "jobs", job.id, _readable(job)) for job in jobs] + _other_commands(transaction)
    if taken := transaction.taken:
        commands += taken.commands(mark)
    texts: list[str | bytes] = []

    def apart(text: str | bytes) -> int:
        """Its position in ARGV. Quoting a long text in JSON, and undoing that in Lua, would be slow."""
        texts.append(text)
        return len(texts) + 1

    settings, sizes = database.settings, [batch.size for batch in transaction.batches if batch.size]
    priced = settings.admission == "priced"
    change = {
        "format": FORMAT,
        "claim": claim
        and {"job": claim.job.id, "token": claim.token, "finishes": transaction.finishes, "requeues": jobs != new},
        "standing": transaction.standing,
        "jobs": [[job.id, layout.place(job)] for job in jobs],
        "latest": str(max(job_arrival(job.id) + len(getattr(job, "slices", ())) for job in new)) if new else None,
        "own_queues": layout.own_queues(new[0].tenant) if len(new) == 1 and new[0].tenant else [],
        "counters": [[name, str(amount)] for name, amount in counters.items() if amount],
        "slices": [_guard(*write) for write in transaction.writes] + [_guard(read, None) for read in transaction.reads],
        "basis": transaction.basis and [str(version) for version in transaction.basis],
        "marks": [*transaction.marks, taken.mark] if taken else transaction.marks,
        "taken": bool(taken),
        "tenants": list({after.plan.tenant for _, after in transaction.writes if after and _holds(after)}),
        "lessened": list(
            {old.slice.tenant for old, new in changed if old and _holds(old) and _may_hold_less(old, new)}
        ),
        "replaces": transaction.topology and transaction.topology[0],
        "impacted": [[key, int(impacted)] for key, impacted in transaction.impacted.items()],
        # Each job and each batch must find room, as if those before it were stored already.
        "depth": settings.max_queue_depth - len(new) + 1 if new and not transaction.topology else None,
        "backlog": settings.telemetry_max_backlog - sum(sizes[:-1]) if sizes else None,
        "batches": [[apart(batch.data), batch.notes()] for batch in transaction.batches],
        "trials": [[each.hash, each.slice, apart(each.data), each.samples] for each in transaction.trials],
        "grown": list(grown),
        "deltas": [[slot, str(amount)] for slot, amount in deltas.items() if amount],
        "demand": demand_notes(transaction.seen, transaction.writes) if priced else None,
        "mark": mark,
        "commands": [[apart(each) if len(each) > _LONG_TEXT else each for each in command] for command in commands],
        "events": [event_notes(event, apart(event.text())) for event in transaction.events],
    }
    text = json.dumps({name: value for name, value in change.items() if value is not None}, ensure_ascii=False)
    # A full Redis takes no new work, but still lets accepted work finish and slices be released.
    verdict, *detail = database.run("commit", text, *texts, when_full=not transaction.jobs)
    if verdict == b"format":
        migrate(database, int(detail[0]))
        return commit(database, transaction)
    if verdict == b"queue_full":
        raise SlicewrightError(
            f"{settings.max_queue_depth} requests are waiting; try again later", code="queue_full", status=429
        )
    if verdict == b"telemetry_backlog":
        raise BacklogError.at(settings.telemetry_max_backlog)
    for trials, waiting in zip(transaction.trials, detail, strict=False):
        trials.waiting = waiting
    result: CommitResult = verdict.decode()
    return result


def _holds(record: SliceRecord) -> bool:
    return record.slice.tenant is not None and record.slice.live


def _may_hold_less(old: SliceRecord, new: SliceRecord | None) -> bool:
    return not (new and new.slice.live and new.slice.parts == old.slice.parts) or _next_period(old, new)


def _next_period(old: SliceRecord | None, new: SliceRecord | None) -> bool:
    """Whether a period that was running has ended."""
    return bool(old and new and old.slice.active and (old.begun, True) != (new.begun, new.slice.active))


def _readable(value: SliceRecord | Job) -> str:
    """Its text. Raises ValueError rather than store what cannot be read back."""
    text = value.text()
    SliceRecord.load(text) if isinstance(value, SliceRecord) else job_of(text)
    return text


def _guard(before: Stored | None, after: SliceRecord | None) -> tuple[str, str]:
    if before:
        return before.record.id, before.digest
    assert after is not None
    return after.id, ""


def _write_commands(old: SliceRecord | None, new: SliceRecord | None) -> list[tuple[str, ...]]:
    before, after = layout.entries(old), layout.entries(new)
    arguments: defaultdict[tuple[str, str], list[str]] = defaultdict(list)
    for key, member in before.keys() - after.keys():
        arguments["ZREM", key].append(member)
    for (key, member), score in after.items() - before.items():
        arguments["ZADD", key] += str(score), member
    commands: list[tuple[str, ...]] = [
        (*head, *rest[first : first + _MOST_ARGUMENTS])
        for head, rest in arguments.items()
        for first in range(0, len(rest), _MOST_ARGUMENTS)
    ]
    if new:
        # Only a request is read back by other rules than it was made by, and an old one has just been read.
        checked = old and new.request is old.request
        commands.append(("HSET", "slices", new.id, new.text() if checked else _readable(new)))
    elif old:
        commands += [("HDEL", name, old.id) for name in _BY_SLICE]
    return commands


def _other_commands(transaction: Transaction) -> list[tuple[str, ...]]:
    commands: list[tuple[str, ...]] = []
    commands += [("ZADD", "jobs:arrivals", "0", job.id) for job in transaction.jobs]
    if reply := transaction.reply:
        commands.append(("SET", f"live:reply:{reply.job}", reply.text(), "EX", str(_REPLY_SECONDS)))
    if transaction.topology:
        text = transaction.topology[1]
        commands.append(("SET", "topology", text))
        commands.append(("SET", "topology:version", hashlib.sha256(text.encode()).hexdigest()[:16]))
        commands.append(("SADD", "topology:actors", transaction.actor.text() if transaction.actor else ""))
    commands += [("SADD", "topology:shrunk", key) for key in transaction.shrunk]
    if transaction.repaired:
        commands.append(("SET", "topology:repaired", str(transaction.repaired)))
        commands += [("DEL", "topology:shrunk"), ("DEL", "topology:actors"), ("DEL", "live:repair:failures")]
    elif transaction.repaired is not None:
        commands += [("DEL", "topology:repaired"), ("DEL", "live:repair:pause")]
    commands += [("SADD" if impacted else "SREM", "impacted", key) for key, impacted in transaction.impacted.items()]
    return commands
