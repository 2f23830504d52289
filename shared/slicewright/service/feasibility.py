"""Named jobs that stand for a quote or a hold, and may be replaced and deleted.

The slice is stored before the job that names it. If the API dies in between, a hold is left, which lapses by itself.
"""

from contextlib import suppress
from typing import NamedTuple

from slicewright.model.errors import ConflictError, NotFoundError
from slicewright.model.jobs import FeasibilityJob, Origin
from slicewright.model.plan import FINISHED, LIVE, Plan
from slicewright.model.request import Request
from slicewright.model.tariffs import Tariff
from slicewright.service.slices import SliceService, Submission
from slicewright.service.tenants import TenantService
from slicewright.store import presence
from slicewright.store.database import Database
from slicewright.store.feasibility import FeasibilityStore, StoredJob


class FeasibilityState(NamedTuple):
    job: FeasibilityJob
    plan: Plan | None  # None while it runs, or if the answer is gone.
    running: str | None = None  # The worker's job.


class FeasibilityService:
    def __init__(self, database: Database, slices: SliceService) -> None:
        self._database, self._slices = database, slices
        self._store, self._tenants = FeasibilityStore(database), TenantService(database)

    def outcome(self, name: str, tenant: str | None) -> FeasibilityState:
        job, stored = self._owned(name, tenant)
        if job.slice:
            record = next((stored.record for stored in self._slices.many([job.slice])), None)
            return (
                FeasibilityState(job, None, record.job)
                if record and record.undecided
                else FeasibilityState(job, record.plan if record else None)
            )
        if job.plan or not (job.quote and (state := self._slices.job(job.quote))):
            return FeasibilityState(job, job.plan)
        if not state.result:
            return FeasibilityState(job, None, job.quote if state.status == "pending" else None)
        plan = Plan.model_validate(state.result)
        self._store.replace(stored, job.model_copy(update={"plan": plan}))  # A quote's answer lasts only an hour.
        return FeasibilityState(job, plan)

    def repeated(self, name: str, job: FeasibilityJob) -> FeasibilityState | None:
        """The reservation that this very job has already made, or is making."""
        old = self._store.find(name, job.tenant).job
        if not (old and old.slice and old.body == job.body):
            return None
        outcome = self.outcome(name, job.tenant)
        return outcome if outcome.running or (outcome.plan and outcome.plan.status in LIVE) else None

    def start(
        self, name: str, job: FeasibilityJob, request: Request | None, tariff: Tariff | None, counter_offers: bool
    ) -> tuple[FeasibilityState, bool]:
        """Also says whether the name was new. What an earlier job of that name holds is let go first.

        Without a request, the job has its refusal already.
        """
        old = (stored := self._store.find(name, job.tenant)).job
        tenant = old.tenant if old else job.tenant
        presence.require_ready(self._database)
        self._tenants.let_in(tenant, 0 if request else 1, 0)  # So that a 429 does not cost the earlier reservation.
        self._store.make_room(stored, job.model_copy(update={"tenant": tenant}))
        if old and not self._let_go(old):
            raise ConflictError("its reservation is in use; resize or release the slice instead", code="in_use")
        if not request:
            job = job.model_copy(update={"tenant": tenant})
        elif request.hold_seconds:
            origin = Origin(standard="3gpp", body={})  # The job has the body, within the tenant's bound on bytes.
            self._slices.submit([Submission(request)], tenant, tariff, origin=origin, counter_offers=counter_offers)
            job = job.model_copy(update={"tenant": tenant, "slice": request.id})
        else:
            quote = self._slices.quote(request, tenant, counter_offers, tariff)
            job = job.model_copy(update={"tenant": tenant, "quote": quote.id})
        while not self._store.replace(stored, job):
            if not old and not (stored := self._store.find(name, tenant)).job:
                continue  # Another tenant has just taken the name, which is no concern of this one.
            self._let_go(job)
            if not (same := self.repeated(name, job)):
                raise ConflictError("another call changed the job meanwhile; try again", code="job_changed")
            return same, False
        return self.outcome(name, tenant), old is None

    def remove(self, name: str, tenant: str | None) -> None:
        while True:
            job, stored = self._owned(name, tenant)
            self._let_go(job)
            if self._store.replace(stored, None):
                return

    def _owned(self, name: str, tenant: str | None) -> tuple[FeasibilityJob, StoredJob]:
        if not (stored := self._store.find(name, tenant)).job:
            raise NotFoundError(f"there is no job {name!r}")
        return stored.job, stored

    def _let_go(self, job: FeasibilityJob) -> bool:
        """False if its hold has been confirmed. The generation keeps a confirmation from slipping in between."""
        while job.slice and (found := self._slices.many([job.slice])):
            record = found[0].record
            if record.plan.status in FINISHED:
                break
            if record.plan.status in LIVE and not record.plan.held_until:
                return False
            with suppress(ConflictError):
                self._slices.release(record.id, None, record.generation)
        return True
