"""Takes requests and changes, stores them durably, and wakes a worker."""

from collections.abc import Callable, Sequence
from typing import Any

from slicewright.lifecycle.changes import requested
from slicewright.lifecycle.commands import Release, Submit
from slicewright.model import limits
from slicewright.model.base import Id, Input, parse
from slicewright.model.booking import moment
from slicewright.model.errors import ConflictError, FieldError, InputError, NotFoundError
from slicewright.model.events import Event
from slicewright.model.plan import LIVE, Status
from slicewright.model.records import Change, Job, SliceRecord
from slicewright.model.replies import JobState
from slicewright.model.request import Request
from slicewright.model.templates import BUILT_IN, Templates, parse_request, parse_template, templates_for
from slicewright.model.topology import Topology
from slicewright.planning.capacity.network import Network
from slicewright.service.slices.staging import stage
from slicewright.service.slices.submissions import Submission, read_submissions
from slicewright.service.view import View
from slicewright.store import presence
from slicewright.store.catalog import Catalog
from slicewright.store.database import Database
from slicewright.store.jobs import RELIEF_PRIORITY, REPAIR_PRIORITY, JobQueue
from slicewright.store.slices import SliceStore, Stored
from slicewright.store.transaction import Transaction, commit


class _Named(Input):
    name: Id


class SliceService:
    """A `tenant` of None is the operator, who sees every slice.

    Each loop here repeats only when someone else changed the same thing between our read and our commit.
    """

    def __init__(self, database: Database, view: View, wake: Callable[[], None]) -> None:
        self._database, self._view, self._wake = database, view, wake
        self._slices, self._catalog = SliceStore(database), Catalog(database)
        self._jobs, self._has_topology = JobQueue(database), False

    def find(self, slice_id: str, tenant: str | None = None) -> Stored:
        stored = self._slices.get(slice_id)
        if stored is None or tenant not in (None, stored.record.plan.tenant):
            raise no_slice(slice_id)
        return stored

    def page(
        self, tenant: str | None, status: Status | None, limit: int, cursor: str | None = None, newest: bool = False
    ) -> tuple[list[Stored], str | None]:
        return self._slices.page(tenant, status, limit, cursor, newest)

    def many(self, ids: Sequence[str]) -> list[Stored]:
        return self._slices.many(ids)

    def job(self, job: str) -> JobState | None:
        return self._jobs.state(job)

    def read(self, data: object, path: str = "") -> list[Submission]:
        """The requests in one document or a list of them."""
        return read_submissions(data, self._slices, self.templates, path)

    def submit(self, submissions: Sequence[Submission], tenant: str | None = None, **how: Any) -> list[SliceRecord]:
        """Store the requests that are new as one job, shaped by `how`. The records are in the order given."""
        self._has_topology = self._has_topology or bool(self._catalog.topology_version())  # None is ever removed.
        if not self._has_topology:
            raise presence.no_topology()
        ids = [request.id for request, _ in submissions]
        while True:
            known = {stored.record.id: stored.record for stored in self._slices.many(ids)}
            for submission in submissions:
                if (name := submission.request.id) in known and not _repeats(known[name], submission, tenant):
                    raise ConflictError(f"the id {name!r} belongs to a different request", code="id_conflict")
            if new := [each for each in submissions if each.request.id not in known]:
                names, priority = tuple(request.id for request, _ in new), max(request.priority for request, _ in new)
                now = self._database.now()
                job = self._job(now, **{"kind": "admit", **how}, slices=names, priority=priority, tenant=tenant)
                transaction = Transaction(jobs=[job])
                for position, (request, body) in enumerate(new):
                    known[request.id] = stage(transaction, None, Submit(request, job, position, body), now)
            if not new or self._commit(transaction):
                return [known[name] for name in ids]
            for request, _ in new:
                self._slices.get(request.id)  # Raises if a damaged record has the id.

    def quote(self, request: Request, tenant: str | None = None, counter_offers: bool = False) -> Job:
        presence.require_ready(self._database)
        return self._enqueue(
            kind="quote", request=request, priority=request.priority, tenant=tenant, counter_offers=counter_offers
        )

    def resize(
        self,
        slice_id: str,
        document: object,
        tenant: str | None = None,
        counter_offers: bool = False,
        generation: int | None = None,
    ) -> Job:
        """A `document` with `functions` or `template` replaces the request; any other changes the fields in it."""
        record = self.find(slice_id, tenant).record
        whole = not isinstance(document, dict) or "functions" in document or "template" in document
        given = {"id": record.id} | document if isinstance(document, dict) else document
        if whole:
            given = self.request(given).document()
        assert isinstance(given, dict)
        if str(given["id"]).strip() != record.id:
            raise InputError.at("", [FieldError("id", f"must be {record.id!r}, as in the URL")])
        del given["id"]
        change = Change.model_construct(slice=record.id, fields=given, whole=whole, generation=generation)
        job = self._job(self._database.now(), kind="resize", tenant=tenant, counter_offers=counter_offers)
        request = requested(record, change, job.id)
        checked = request.document()
        change = change.model_copy(update={"fields": {name: checked.get(name) for name in change.fields}})
        job = job.model_copy(update={"change": change, "priority": request.priority})
        self._commit(Transaction(jobs=[job]))
        return job

    def request(self, document: object) -> Request:
        if isinstance(document, list):
            raise InputError("this route takes one request; send a list to /v1/batches")
        return parse_request(document, templates_for(document, self.templates))

    def release(self, slice_id: str, tenant: str | None = None, generation: int | None = None) -> SliceRecord:
        """Releasing a finished slice changes nothing."""
        while True:
            transaction = Transaction()
            record = stage(transaction, self.find(slice_id, tenant), Release(generation), self._database.now())
            if not transaction.events or commit(self._database, transaction) == "done":
                return record

    def set_topology(self, topology: Topology, *, dry_run: bool = False, replaces: str | None = None) -> Job | None:
        """The job that repairs the slices affected, or None when there are none to look at."""
        text, network = topology.text(), Network(topology)
        while True:
            old, version = self._old_network()
            if replaces not in (None, version):
                raise ConflictError("the topology changed after you read it", code="topology_changed", status=412)
            shrunk = tuple(
                key
                for key, capacity in zip(network.keys, network.capacity, strict=True)
                if old and key in old.index and capacity < old.capacity[old.index[key]]
            )
            how = {"kind": "repair", "priority": REPAIR_PRIORITY}
            if dry_run:
                if not self._any_live():
                    return None
                presence.require_ready(self._database)
                return self._enqueue(**how, dry_run=True, shrunk=shrunk, topology=topology.document())
            # The repair is due from the commit on. The job is only there to report on it.
            job = self._job(now := self._database.now(), **how)
            event = Event(type="topology.changed", time=moment(now), message=topology.name)
            transaction = Transaction(topology=(version, text), shrunk=shrunk, repaired=not old, events=[event])
            transaction.jobs = [job] if old else []
            if self._commit(transaction):
                return job if old and self._any_live() else None

    def relieve(self, *, dry_run: bool = False) -> Job:
        presence.require_ready(self._database)
        return self._enqueue(kind="relieve", priority=RELIEF_PRIORITY, dry_run=dry_run)

    def templates(self) -> Templates:
        return {**BUILT_IN, **self._catalog.templates()}

    def put_template(self, name: str, document: object) -> dict[str, Any]:
        """The template may itself start from another. Slices keep the fields that they were submitted with."""
        name, known = parse(_Named, {"name": name}).name, self.templates()
        _require_custom(name)
        if name not in known and len(known) >= limits.TEMPLATES:
            raise InputError(f"there are already {limits.TEMPLATES} templates", code="limit_exceeded")
        template = parse_template(document, known)
        self._catalog.put_template(name, template)
        return template

    def remove_template(self, name: str) -> None:
        _require_custom(name)
        if not self._catalog.remove_template(name):
            raise NotFoundError(f"there is no template {name!r:.220}")

    def _old_network(self) -> tuple[Network | None, str]:
        if not self._catalog.topology_version():
            return None, ""
        snapshot, basis = self._view.current()
        return snapshot.network, basis.topology

    def _any_live(self) -> bool:
        return any(map(self._slices.count, LIVE))

    def _job(self, now: int, **fields: Any) -> Job:
        return Job(id=self._jobs.new_id(now), **fields)

    def _enqueue(self, **fields: Any) -> Job:
        job = self._job(self._database.now(), **fields)
        self._commit(Transaction(jobs=[job]))
        return job

    def _commit(self, transaction: Transaction) -> bool:
        done = commit(self._database, transaction) == "done"
        if done:
            self._wake()
        return done


def no_slice(slice_id: str) -> NotFoundError:
    return NotFoundError(f"there is no slice {slice_id!r:.220}")


def _repeats(record: SliceRecord, submission: Submission, tenant: str | None) -> bool:
    request, body = submission
    same = (body and body == record.body) or request.fingerprint() in (record.fingerprint, record.request.fingerprint())
    return tenant in (None, record.plan.tenant) and bool(same)


def _require_custom(name: str) -> None:
    if name in BUILT_IN:
        raise ConflictError(f"the template {name!r} is built in; choose another name", code="built_in_template")
