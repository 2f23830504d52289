"""Checks that the ledger, indexes and counters agree with the stored slices."""

from collections import Counter
from collections.abc import Iterator

from slicewright.model.booking import SCALE, Booking, Slot, difference, key_label
from slicewright.model.jobs import REPLANNING, Job, SubmissionJob, job_of
from slicewright.slices.record import SliceRecord
from slicewright.slices.refusals import Refusals
from slicewright.store import layout
from slicewright.store.billing import USAGE_SUMS
from slicewright.store.database import Database
from slicewright.store.point_in_time import Copy, copy_of
from slicewright.store.refusals import KEYS as REFUSALS

_INDEXES = (
    "slices:index",
    "slices:holders",
    "slices:holdings",
    "slices:labels",
    "slices:prefixes",
    "slices:due",
    "slices:finished",
)
_QUEUES = ("jobs:waiting", "jobs:claimed")
_KEYS = ("format", "topology", "topology:repaired", "slices", "ledger", "counters", "jobs", "jobs:unreadable")
_SHOWN_STRAYS = 5


class Contents:
    """What an audit looks at. Slices are read one at a time, since all of them might not fit in memory."""

    def __init__(self, copy: Copy) -> None:
        self.copy = copy
        self.topology = copy.get("topology")
        self.ledger: Booking = {layout.field_slot(at.decode()): int(amount) for at, amount in copy.items("ledger")}
        self.counters = {name.decode(): int(value) for name, value in copy.items("counters")}
        self.unreadable: dict[str, str] = {}  # The cause for each slice or job met so far.

    @property
    def records(self) -> Iterator[SliceRecord]:
        for name, text in self.copy.items("slices"):
            try:
                yield SliceRecord.load(text)
            except ValueError as error:
                self.unreadable[f"slice {_shown(name)}"] = _cause(error)

    @property
    def jobs(self) -> Iterator[Job]:
        for name, text in self.copy.items("jobs"):
            try:
                yield job_of(text)
            except ValueError as error:
                self.unreadable[f"job {_shown(name)}"] = _cause(error)

    @property
    def repair_due(self) -> bool:
        """Whether slices may still sit where they were before the topology changed."""
        if self.copy.format == 1:
            return any(job.kind == "repair" and job.lane == REPLANNING for job in self.jobs)
        return self.copy.get("topology:repaired") is None


def read_contents(database: Database) -> Contents:
    """All at one instant, so that a busy service can be audited."""
    return Contents(
        copy_of(database, (*_KEYS, "strays", *_QUEUES, *_INDEXES, "billing:slices", *USAGE_SUMS, *REFUSALS))
    )


class Findings:
    """The `faults` found, the number of `slices` checked, and how many of them are accepted (`bookings`)."""

    def __init__(self, contents: Contents) -> None:
        self.slices, self.bookings = contents.copy.count("slices"), 0
        self._contents = contents
        self.faults = [*self._faults(), *self._report_faults()]

    def _faults(self) -> Iterator[str]:
        contents, copy = self._contents, self._contents.copy
        planned: Counter[Slot] = Counter()
        totals: Counter[str] = Counter({"booked\tincome": 0, "booked\tcost": 0})
        indexed: Counter[str] = Counter()
        queued = {_last_field(member.decode()) for name in _QUEUES for member, _ in copy.items(name)}
        submitted = (job for job in contents.jobs if isinstance(job, SubmissionJob) and job.id in queued)
        served = {name for job in submitted for name in job.slices}
        for record in contents.records:
            planned.update(record.slice.booking)
            totals.update(layout.totals(record))
            self.bookings += record.plan.status == "accepted"
            for (name, member), score in layout.entries(record).items():
                if name == "slices:holdings" and copy.format == 1:
                    continue
                stored = copy.get(name, member.encode())
                indexed[name] += stored is not None
                if stored is None or float(stored) != float(score):
                    yield _disagrees(name, member)
            if record.undecided and record.id not in served:
                yield f"slice {record.id!r} is pending, but no job will decide it"
        for what, cause in contents.unreadable.items():
            yield f"{what} cannot be read: {cause}"
        for job, _ in copy.items("jobs:unreadable"):
            yield f"job {_shown(job)} could not be read; delete it from the hash jobs:unreadable once it is dealt with"
        for name in _INDEXES:
            if copy.count(name) != indexed[name]:
                yield from self._strays(name)
        for slot in difference(contents.ledger, planned):
            found, expected = contents.ledger.get(slot, 0) / SCALE, planned[slot] / SCALE
            yield f"{key_label(slot.key)}: the ledger holds {found}, but the plans add up to {expected}"
        counted = contents.counters.get("events\tslice.submitted", 0) - contents.counters.get("forgotten", 0)
        if counted != self.slices:
            yield f"{counted} slices were submitted and not yet forgotten, but {self.slices} are stored"
        for name, total in totals.items():
            if contents.counters.get(name, 0) != total:
                yield f"the counter {name!r} is {contents.counters.get(name, 0)}, but the plans add up to {total}"

    def _report_faults(self) -> Iterator[str]:
        copy = self._contents.copy
        for name in USAGE_SUMS:
            for member, sums in copy.items(name):
                if copy.get("billing:slices", member) is None:
                    yield f"{name} has sums for {_shown(member)}, which has no billing record"
                if len(sums) % layout.DAY_ROW_BYTES:
                    yield f"{name}: the sums for {_shown(member)} cannot be read"
        for name in REFUSALS:
            for member, _ in copy.items(name):
                try:
                    Refusals.model_validate_json(member)
                except ValueError as error:
                    yield f"{name}: {_shown(member[:100])} cannot be read: {_cause(error)}"

    def _strays(self, name: str) -> Iterator[str]:
        """Members of an index that no slice accounts for."""
        members = {member.decode(errors="replace") for member, _ in self._contents.copy.items(name)}
        for record in self._contents.records:
            members -= {member for index, member in layout.entries(record) if index == name}
        for member in sorted(members):
            if f"slice {_last_field(member)!r}" not in self._contents.unreadable:
                yield _disagrees(name, member)


def foreign_writes(database: Database, contents: Contents) -> Iterator[str]:
    """What other programs wrote in the wrong place, whether or not a worker has removed it yet."""
    with database.unconfirmed():
        present = [text.decode() for text in database.run("strays_present")]
    notes = [text.decode(errors="replace") for _, text in contents.copy.items("strays")]
    yield from (f"stray data: {text}; a worker will set it aside" for text in present)
    for text in notes[-_SHOWN_STRAYS:]:
        shown = "".join(each if each.isprintable() else ascii(each)[1:-1] for each in text)
        yield f"stray data: {shown}; stop what wrote it, then delete the list {database.key('strays')}"


def _last_field(member: str) -> str:
    """The id, in a member of an index or of the queue."""
    return member.replace("\n", "\t").rpartition("\t")[2]


def _disagrees(index: str, member: str) -> str:
    return f"the index {index} disagrees with the slices at {member!r}"


def _shown(name: bytes) -> str:
    return repr(name.decode(errors="replace"))


def _cause(error: ValueError) -> str:
    return " ".join(str(error).split())[:200]
