"""3GPP's feasibility jobs, by the name that their caller gave them. Each tenant has names of its own."""

from typing import NamedTuple

from slicewright.model import limits
from slicewright.model.errors import SlicewrightError
from slicewright.model.jobs import FeasibilityJob
from slicewright.model.plan import FINISHED
from slicewright.store.database import Database, pairs
from slicewright.store.slices import SliceStore


class StoredJob(NamedTuple):
    key: str  # Where it is, or would go.
    job: FeasibilityJob | None
    text: bytes = b""


class FeasibilityStore:
    def __init__(self, database: Database) -> None:
        self._database = database

    def find(self, name: str, tenant: str | None) -> StoredJob:
        """The first to use a name stores under the name itself, and that is the job which the operator sees."""
        first = self._get(name)
        if tenant is None or (first.job and first.job.tenant == tenant):
            return first
        own = self._get(f"{name}\t{tenant}")
        return own if own.job or first.job else first

    def replace(self, was: StoredJob, job: FeasibilityJob | None) -> bool:
        """False if someone else has changed it."""
        owner, text = job or was.job, job.text() if job else ""
        arguments = was.key, was.text, text, self._database.now(), _owned_by(owner.tenant if owner else None)
        return bool(self._database.run("feasibility_job", *arguments, when_full=job is None))

    def make_room(self, was: StoredJob, job: FeasibilityJob) -> None:
        """Forgets the tenant's oldest jobs that reserve nothing, as far as its limits need. Raises if it cannot."""
        entries = pairs(self._database.read(("HGETALL", _owned_by(job.tenant)))[0])
        sizes = {key: int(entry.split()[1]) for key, entry in entries.items() if key != was.key}
        count, size = len(sizes) + 1, sum(sizes.values()) + len(job.text().encode())
        for key in sorted(sizes, key=lambda key: int(entries[key].split()[0])):
            if count <= limits.FEASIBILITY_JOBS and size <= limits.FEASIBILITY_BYTES:
                return
            old = self._get(key)
            if self._status(old) in (None, *FINISHED) and self.replace(old, None):
                count, size = count - 1, size - sizes[key]
        if count > limits.FEASIBILITY_JOBS or size > limits.FEASIBILITY_BYTES:
            most = f"{limits.FEASIBILITY_JOBS:,} jobs and {limits.FEASIBILITY_BYTES >> 20} MB"
            raise SlicewrightError(f"the limit is {most}; delete some", code="limit_exceeded", status=429)

    def forget(self, before: int, limit: int) -> None:
        """Those last written before that time, unless their slice is still stored."""
        (keys,) = self._database.read(("ZRANGEBYSCORE", "feasibility:written", "-inf", before, "LIMIT", 0, limit))
        for old in map(self._get, map(bytes.decode, keys)):
            if self._status(old):
                self._database.write("ZADD", "feasibility:written", self._database.now(), old.key, when_full=True)
            else:
                self.replace(old, None)

    def _get(self, key: str) -> StoredJob:
        (text,) = self._database.read(("HGET", "feasibility", key))
        return StoredJob(key, FeasibilityJob.model_validate_json(text), text) if text else StoredJob(key, None)

    def _status(self, stored: StoredJob) -> str | None:
        """That of its slice, if one is stored."""
        found = SliceStore(self._database).many([stored.job.slice]) if stored.job and stored.job.slice else []
        return found[0].record.slice.status if found else None


def _owned_by(tenant: str | None) -> str:
    return f"feasibility:of:{tenant or ''}"
