"""3GPP's feasibility jobs, by the name that their caller gave them."""

from slicewright.model.jobs import FeasibilityJob
from slicewright.store.database import Database
from slicewright.store.slices import SliceStore


class FeasibilityStore:
    def __init__(self, database: Database) -> None:
        self._database = database

    def get(self, name: str) -> tuple[FeasibilityJob | None, bytes]:
        """With the text to name when replacing it."""
        (text,) = self._database.read(("HGET", "feasibility", name))
        return (FeasibilityJob.model_validate_json(text), text) if text else (None, b"")

    def replace(self, name: str, was: bytes, job: FeasibilityJob | None) -> bool:
        """False if someone else has changed it."""
        text, now = job.text() if job else "", self._database.now()
        return bool(self._database.run("feasibility_job", name, was, text, now, when_full=job is None))

    def forget(self, before: int, limit: int) -> None:
        """Those last written before that time, unless their slice is still stored."""
        (names,) = self._database.read(("ZRANGEBYSCORE", "feasibility:written", "-inf", before, "LIMIT", 0, limit))
        for name in map(bytes.decode, names):
            job, text = self.get(name)
            if job and job.slice and SliceStore(self._database).many([job.slice]):
                self._database.write("ZADD", "feasibility:written", self._database.now(), name, when_full=True)
            else:
                self.replace(name, text, None)
