"""Takes requests and changes, stores them durably, and wakes a worker."""

import hashlib
import json
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from slicewright.model.base import normal_name
from slicewright.model.errors import ConflictError, FieldError, InputError, NotFoundError
from slicewright.model.jobs import BatchJob, Job, RequestChange, ResizeJob, SubmissionJob, job_arrival, job_id
from slicewright.model.plan import Concern, Status
from slicewright.model.replies import JobState
from slicewright.model.request import Request
from slicewright.model.tariffs import Tariff
from slicewright.model.templates import BUILT_IN, Templates, lacks_income, parse_request, parse_requests, templates_for
from slicewright.service.actors import ACTOR
from slicewright.service.staging import JobIntake, stage
from slicewright.service.tenants import TenantService
from slicewright.slices.lifecycle import Command, Confirm, Release, Submit
from slicewright.slices.record import SliceRecord
from slicewright.slices.resizes import requested
from slicewright.store import presence
from slicewright.store.catalog import Catalog
from slicewright.store.database import Database
from slicewright.store.jobs import JobQueue
from slicewright.store.remembered import RememberedCatalog, RememberedSlices, RememberedTenants
from slicewright.store.slices import SliceStore, Stored
from slicewright.store.tenants import Sent
from slicewright.store.transaction import Transaction, commit


class Submission(NamedTuple):
    request: Request
    body: str | None = None  # As in SliceRecord.


def read_submissions(data: Any, slices: SliceStore, catalog: Catalog, path: str = "") -> list[Submission]:
    """One document or a list. A document that was submitted before stands for the request that it became then."""
    documents = list(data) if isinstance(data, list) else [data]
    bodies = list(map(_digest, documents))
    ids = {n: normal_name(documents[n].get("id")).encode(errors="replace").decode() for n, b in enumerate(bodies) if b}
    known = {stored.record.id: stored.record for stored in slices.many(list(ids.values()))}
    former = catalog.templates(format_1=True) if any(not record.body for record in known.values()) else {}
    for n, name in ids.items():
        if (record := known.get(name)) and (record.body == bodies[n] or _became(documents[n], former, record)):
            documents[n] = record.request
    data = documents if isinstance(data, list) else documents[0]
    templates = templates_for(data, lambda: {**BUILT_IN, **catalog.templates()})
    return list(map(Submission, parse_requests(data, templates, path=path), bodies))


def _became(document: Any, templates: Templates, record: SliceRecord) -> bool:
    try:
        return parse_request(document, templates).fingerprint() == record.fingerprint
    except InputError:
        return False


def _digest(document: Any) -> str | None:
    """Recognises a repeat of a short request even after the template that it names has been edited."""
    if not isinstance(document, dict) or "template" not in document or str(document["template"]) in BUILT_IN:
        return None
    return hashlib.sha256(json.dumps(document, sort_keys=True, default=str).encode()).hexdigest()


class SliceService:
    """A `tenant` of None is the operator, who sees every slice.

    Each loop here repeats only when someone else changed the same thing between our read and our commit.
    """

    def __init__(self, database: Database, wake: Callable[[], None]) -> None:
        self._database, self._intake = database, JobIntake(database, wake)
        self._slices, self._catalog = SliceStore(database), Catalog(database)
        self._jobs, self._has_topology = JobQueue(database), False
        self._tenants = TenantService(database)

    def remember(self, ids: set[str]) -> None:
        """Until the next call, reads these slices, the templates and each tenant once. Not for several threads."""
        database = self._database
        self._slices, self._catalog = RememberedSlices(database, ids), RememberedCatalog(database)
        self._tenants = TenantService(database, RememberedTenants(database))

    def find(self, slice_id: str, tenant: str | None = None) -> Stored:
        return owned(self._slices.get(slice_id), slice_id, tenant)

    def page(
        self,
        tenant: str | None,
        status: Status | None,
        limit: int,
        cursor: str | None = None,
        newest: bool = False,
        labels: Sequence[str] = (),
        only: Concern | None = None,
    ) -> tuple[list[Stored], str | None]:
        pairs = [label.partition("=") for label in labels]
        if not all(key.strip() and sign for key, sign, _ in pairs):
            raise InputError.at("", [FieldError("label", "expected KEY=VALUE")])
        labels = [f"{normal_name(key)}={normal_name(value)}" for key, _, value in pairs]
        return self._slices.page(tenant, status, limit, cursor, newest, labels, only)

    def many(self, ids: Sequence[str]) -> list[Stored]:
        return self._slices.many(ids)

    def job(self, job: str) -> JobState | None:
        return self._jobs.state(job)

    def read(self, data: object, path: str = "", tenant: str | None = None) -> list[Submission]:
        """The requests in one document or a list of them."""
        documents = [self._with_income(each, tenant) for each in data] if isinstance(data, list) else None
        return read_submissions(documents or self._with_income(data, tenant), self._slices, self._catalog, path)

    def read_one(self, document: object, tenant: str | None) -> list[Submission]:
        _require_one(document)
        return self.read(document, "", tenant)

    def _with_income(self, document: object, tenant: str | None) -> object:
        """Under a tariff the income may be left out, also in a repeat or a resize after the tariff has gone."""
        if not isinstance(document, dict) or not lacks_income(document):
            return document
        if self._tenants.tariff(tenant):
            return document | {"income": 0}
        known = self._slices.many([normal_name(document.get("id")).encode(errors="replace").decode()])
        own = (each.record.plan.tariff for each in known if tenant in (None, each.record.plan.tenant))
        return document | {"income": 0} if any(own) else document

    def submit(
        self, submissions: Sequence[Submission], tenant: str | None = None, tariff: Tariff | None = None, **how: Any
    ) -> list[SliceRecord]:
        """Store the requests that are new as one job, shaped by `how`. The records are in the order given.

        `tariff` prices them unless the tenant has its own.
        """
        while True:
            transaction = Transaction()
            records = self.stage_submit(transaction, submissions, tenant, tariff, **how)
            if not transaction.jobs or self._intake.commit(transaction):
                return records

    def stage_submit(
        self,
        transaction: Transaction,
        submissions: Sequence[Submission],
        tenant: str | None,
        tariff: Tariff | None = None,
        sent: Sent | None = None,
        **how: Any,
    ) -> list[SliceRecord]:
        """Adds to `transaction` what `submit` would store. If it raises a SlicewrightError, it has added nothing."""
        self._has_topology = self._has_topology or bool(self._catalog.topology_version())  # None is ever removed.
        if not self._has_topology:
            raise presence.no_topology()
        ids = [request.id for request, _ in submissions]
        now, name, found = self._slices.arrive(*ids)
        if transaction.jobs:
            name = max(name, job_id(job_arrival(transaction.jobs[-1].id) + 1))
        known = {each: stored.record for each, stored in found.items()}
        for submission in submissions:
            if (used := submission.request.id) in known and not _repeats(known[used], submission, tenant):
                raise ConflictError(f"the id {used!r} belongs to a different request", code="id_conflict")
        if new := [each for each in submissions if each.request.id not in known]:
            names, priority = tuple(request.id for request, _ in new), max(request.priority for request, _ in new)
            priority, how["tariff"] = self._tenants.let_in(tenant, len(new), priority, tariff, sent)
            kind = BatchJob if how.get("kind") == "batch" else SubmissionJob
            job = kind(id=name, slices=names, priority=priority, tenant=tenant, actor=ACTOR.get(), **how)
            transaction.jobs.append(job)
            for position, (request, body) in enumerate(new):
                known[request.id] = stage(transaction, None, Submit(request, job, position, body), now, job.actor)
        return [known[each] for each in ids]

    def quote(
        self,
        request: Request,
        tenant: str | None = None,
        counter_offers: bool = False,
        tariff: Tariff | None = None,
        *,
        counted: bool = True,
    ) -> Job:
        """Only a `counted` quote uses up some of the tenant's request rate."""
        presence.require_ready(self._database)
        priority, tariff = self._tenants.let_in(tenant, int(counted), request.priority, tariff)
        return self._intake.enqueue(
            kind="quote",
            request=request,
            priority=priority,
            tenant=tenant,
            counter_offers=counter_offers,
            tariff=tariff,
        )

    def resize(
        self,
        slice_id: str,
        document: object,
        tenant: str | None = None,
        counter_offers: bool = False,
        generation: int | None = None,
        *,
        dry_run: bool = False,
    ) -> Job:
        """A `document` with `functions` or `template` replaces the request; any other changes the fields in it."""
        record = self.find(slice_id, tenant).record
        whole = not isinstance(document, dict) or "functions" in document or "template" in document
        given = {"id": record.id} | document if isinstance(document, dict) else document
        if whole:
            given = self.request(given, record.plan.tenant).document()
        assert isinstance(given, dict)
        if normal_name(given["id"]) != record.id:
            raise InputError.at("", [FieldError("id", f"must be {record.id!r}, as in the URL")])
        del given["id"]
        change = RequestChange.model_construct(slice=record.id, fields=given, whole=whole, generation=generation)
        request = requested(record, change, name := self._slices.arrive().job)
        checked = request.document()
        change = change.model_copy(update={"fields": {name: checked.get(name) for name in change.fields}})
        priority, _ = self._tenants.let_in(tenant, 1, request.priority)
        job = ResizeJob(
            id=name,
            kind="quote_resize" if dry_run else "resize",
            priority=priority,
            tenant=tenant,
            actor=ACTOR.get(),
            change=change,
            counter_offers=counter_offers,
        )
        self._intake.commit(Transaction(jobs=[job]))
        return job

    def request(self, document: object, tenant: str | None = None) -> Request:
        _require_one(document)
        document = self._with_income(document, tenant)
        return parse_request(document, templates_for(document, lambda: {**BUILT_IN, **self._catalog.templates()}))

    def release(self, slice_id: str, tenant: str | None = None, generation: int | None = None) -> SliceRecord:
        """Releasing a finished slice changes nothing."""
        return self._apply(slice_id, tenant, Release(generation))

    def withdraw(self, slice_id: str, tenant: str | None) -> None:
        """Releases a slice whose order failed, and bills nothing for it. It does not wait for replicas."""
        with self._database.unconfirmed():
            self._apply(slice_id, tenant, Release(withdrawn=True))

    def confirm(self, slice_id: str, tenant: str | None = None) -> SliceRecord:
        """Confirming a live slice without a hold changes nothing."""
        return self._apply(slice_id, tenant, Confirm())

    def _apply(self, slice_id: str, tenant: str | None, command: Command) -> SliceRecord:
        while True:
            record = self.stage_command(transaction := Transaction(), slice_id, tenant, command)
            if not transaction.events or commit(self._database, transaction) == "done":
                return record

    def stage_command(
        self, transaction: Transaction, slice_id: str, tenant: str | None, command: Command
    ) -> SliceRecord:
        now, _, found = self._slices.arrive(slice_id)
        return stage(transaction, owned(found.get(slice_id), slice_id, tenant), command, now, ACTOR.get())


def owned(stored: Stored | None, slice_id: str, tenant: str | None) -> Stored:
    """Another tenant's slice is as absent as none."""
    if stored is None or tenant not in (None, stored.record.plan.tenant):
        raise NotFoundError(f"there is no slice {slice_id!r:.220}")
    return stored


def _require_one(document: object) -> None:
    if isinstance(document, list):
        raise InputError("this route takes one request; send a list to /v1/batches")


def _repeats(record: SliceRecord, submission: Submission, tenant: str | None) -> bool:
    request, body = submission
    same = (body and body == record.body) or request.fingerprint() in (record.fingerprint, record.request.fingerprint())
    return tenant in (None, record.plan.tenant) and bool(same)
