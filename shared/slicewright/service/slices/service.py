"""Takes requests and changes, stores them durably, and wakes a worker."""

from collections.abc import Callable, Sequence
from typing import Any

from slicewright.model import limits
from slicewright.model.base import Id, Input, parse
from slicewright.model.booking import moment
from slicewright.model.errors import ConflictError, InputError, NotFoundError
from slicewright.model.events import Event
from slicewright.model.plan import Plan, Status
from slicewright.model.records import Job, SliceRecord, job_id
from slicewright.model.replies import JobState
from slicewright.model.request import Request
from slicewright.model.templates import BUILT_IN, Templates, parse_template
from slicewright.model.topology import Topology
from slicewright.planning.capacity.network import Network
from slicewright.service.slices import lifecycle
from slicewright.service.view import View
from slicewright.store import presence
from slicewright.store.catalog import Catalog
from slicewright.store.database import Database
from slicewright.store.jobs import MAINTENANCE_PRIORITY, JobQueue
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
        self._has_topology = False

    def find(self, slice_id: str, tenant: str | None = None) -> Stored:
        stored = self._slices.get(slice_id)
        if stored is None or tenant not in (None, stored.record.plan.tenant):
            raise no_slice(slice_id)
        return stored

    def plan(self, slice_id: str, tenant: str | None = None) -> Plan:
        plan = self._slices.plan(slice_id)
        if plan is None or tenant not in (None, plan.tenant):
            raise no_slice(slice_id)
        return plan

    def page(
        self, tenant: str | None, status: Status | None, limit: int, cursor: str | None = None, newest: bool = False
    ) -> tuple[list[Stored], str | None]:
        return self._slices.page(tenant, status, limit, cursor, newest)

    def many(self, ids: Sequence[str]) -> list[Stored]:
        return self._slices.many(ids)

    def job(self, job: str) -> JobState | None:
        return JobQueue(self._database).state(job)

    def submit(self, requests: Sequence[Request], tenant: str | None = None, **how: Any) -> list[SliceRecord]:
        """Store the requests that are new as one job, shaped by `how`. The records are in the order given."""
        self._has_topology = self._has_topology or bool(self._catalog.topology_version())  # None is ever removed.
        if not self._has_topology:
            raise presence.no_topology()
        while True:
            known = {stored.record.id: stored.record for stored in self._slices.many([r.id for r in requests])}
            for request in requests:
                if request.id in known and not _repeats(known[request.id], request, tenant):
                    raise ConflictError(f"the id {request.id!r} belongs to a different request", code="id_conflict")
            if not (new := [request for request in requests if request.id not in known]):
                return [known[request.id] for request in requests]
            ids, priority = tuple(request.id for request in new), max(request.priority for request in new)
            job = self._job(**{"kind": "admit", **how}, slices=ids, priority=priority, tenant=tenant)
            transaction = Transaction(jobs=[job])
            known |= {request.id: lifecycle.submit(transaction, request, job, n) for n, request in enumerate(new)}
            if self._commit(transaction):
                return [known[request.id] for request in requests]

    def quote(self, request: Request, tenant: str | None = None, counter_offers: bool = False) -> Job:
        presence.require_ready(self._database)
        return self._enqueue(
            kind="quote", request=request, priority=request.priority, tenant=tenant, counter_offers=counter_offers
        )

    def resize(self, request: Request, tenant: str | None = None, counter_offers: bool = False) -> Job:
        require_resizable(self.find(request.id, tenant).record)
        return self._enqueue(
            kind="resize", request=request, priority=request.priority, tenant=tenant, counter_offers=counter_offers
        )

    def release(self, slice_id: str, tenant: str | None = None) -> Plan:
        """Releasing a finished slice changes nothing. The next claim or sweep offers the room to degraded slices."""
        while True:
            transaction = Transaction()
            step = lifecycle.Step(transaction, self.find(slice_id, tenant), self._database.now())
            step.release()
            if not transaction.events or commit(self._database, transaction) == "done":
                return step.record.plan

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
            how = {"kind": "repair", "priority": MAINTENANCE_PRIORITY + 1, "shrunk": shrunk}
            if dry_run:
                if not self._slices.count("accepted"):
                    return None
                presence.require_ready(self._database)
                return self._enqueue(**how, dry_run=True, topology=topology.document())
            # The job is stored with the topology, so no crash can leave slices on a node that is gone.
            job = self._job(**how)
            event = Event(type="topology.changed", time=moment(self._database.now()), message=topology.name)
            if self._commit(Transaction(topology=(version, text), jobs=[job] if old else [], events=[event])):
                return job if old and (self._slices.count("accepted") or self._slices.count("degraded")) else None

    def relieve(self, *, dry_run: bool = False) -> Job:
        presence.require_ready(self._database)
        return self._enqueue(kind="relieve", priority=MAINTENANCE_PRIORITY, dry_run=dry_run)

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

    def _job(self, **fields: Any) -> Job:
        return Job(id=job_id(self._database.now()), **fields)

    def _enqueue(self, **fields: Any) -> Job:
        job = self._job(**fields)
        self._commit(Transaction(jobs=[job]))
        return job

    def _commit(self, transaction: Transaction) -> bool:
        done = commit(self._database, transaction) == "done"
        if done:
            self._wake()
        return done


def no_slice(slice_id: str) -> NotFoundError:
    return NotFoundError(f"there is no slice {slice_id!r:.220}")


def require_resizable(record: SliceRecord) -> None:
    if record.plan.status not in ("accepted", "degraded"):
        raise ConflictError(f"slice {record.id!r} is {record.plan.status}, so it cannot be resized", code="not_live")


def _repeats(record: SliceRecord, request: Request, tenant: str | None) -> bool:
    mine = tenant in (None, record.plan.tenant)
    return mine and request.fingerprint() in (record.fingerprint, record.request.fingerprint())


def _require_custom(name: str) -> None:
    if name in BUILT_IN:
        raise ConflictError(f"the template {name!r} is built in; choose another name", code="built_in_template")
