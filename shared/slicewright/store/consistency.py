"""Whether everything that is derived from the slices still agrees with them."""

from collections import Counter
from collections.abc import Iterator
from typing import NamedTuple

from slicewright.model.booking import SCALE, Booking, Slot, difference, key_label
from slicewright.model.records import Job, SliceRecord
from slicewright.store import layout
from slicewright.store.database import Database, pairs

_INDEXES = ("slices:index", "slices:holders", "slices:due", "slices:finished")


class Contents(NamedTuple):
    topology: bytes | None
    records: list[SliceRecord]
    ledger: Booking
    counters: dict[str, int]
    jobs: list[Job]
    queued: set[str]
    entries: dict[tuple[str, str], int]


def read_contents(database: Database) -> Contents:
    """All at one instant, so that a busy service can be audited."""
    database.check_format()
    topology, *replies = database.read(
        ("GET", "topology"),
        *(("HGETALL", name) for name in ("slices", "ledger", "counters", "jobs")),
        *(("ZRANGE", name, 0, -1, "WITHSCORES") for name in ("jobs:waiting", "jobs:claimed", *_INDEXES)),
    )
    slices, ledger, counters, jobs, waiting, claimed, *indexes = map(pairs, replies)
    return Contents(
        topology,
        [SliceRecord.model_validate_json(text) for text in slices.values()],
        {layout.field_slot(field): int(amount) for field, amount in ledger.items()},
        {name: int(value) for name, value in counters.items()},
        [Job.model_validate_json(text) for text in jobs.values()],
        {*waiting, *claimed},
        {
            (name, member): int(float(score))
            for name, members in zip(_INDEXES, indexes, strict=True)
            for member, score in members.items()
        },
    )


def inconsistencies(contents: Contents) -> Iterator[str]:
    planned: Counter[Slot] = Counter()
    totals: Counter[str] = Counter({"booked\tincome": 0, "booked\tcost": 0})
    entries: dict[tuple[str, str], int] = {}
    for record in contents.records:
        booking = record.booking()
        planned.update(booking)
        totals.update(layout.totals(record))
        entries |= layout.entries(record, booking)
    for slot in difference(contents.ledger, planned):
        found, expected = contents.ledger.get(slot, 0) / SCALE, planned[slot] / SCALE
        yield f"{key_label(slot.key)}: the ledger holds {found}, but the plans add up to {expected}"
    for (name, member), _ in sorted(entries.items() ^ contents.entries.items()):
        yield f"the index {name} disagrees with the slices at {member!r}"
    counted = contents.counters.get("events\tslice.submitted", 0) - contents.counters.get("forgotten", 0)
    if counted != len(contents.records):
        yield f"{counted} slices were submitted and not yet forgotten, but {len(contents.records)} are stored"
    for name, total in totals.items():
        if contents.counters.get(name, 0) != total:
            yield f"the counter {name!r} is {contents.counters.get(name, 0)}, but the plans add up to {total}"
    queued = {name for job in contents.jobs if job.id in contents.queued for name in job.slices}
    for record in contents.records:
        if record.plan.status == "pending" and record.id not in queued:
            yield f"slice {record.id!r} is pending, but no job will decide it"
