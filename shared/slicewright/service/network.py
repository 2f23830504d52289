"""What operators change: the topology and the templates."""

from collections.abc import Callable
from typing import Any

from slicewright.model import limits
from slicewright.model.base import Id, Input, parse
from slicewright.model.clock import moment
from slicewright.model.differences import listed, topology_differences
from slicewright.model.errors import ConflictError, InputError, NotFoundError
from slicewright.model.events import Event
from slicewright.model.jobs import Job, ReplanningJob
from slicewright.model.plan import LIVE
from slicewright.model.templates import BUILT_IN, OPEN_ENDED, Templates, parse_template
from slicewright.model.topology import Topology
from slicewright.planning.capacity.network import Network
from slicewright.service.actors import ACTOR, replaced
from slicewright.service.staging import JobIntake
from slicewright.service.view import View
from slicewright.store import presence
from slicewright.store.catalog import Catalog
from slicewright.store.database import Database
from slicewright.store.jobs import RELIEF_PRIORITY, REPAIR_PRIORITY
from slicewright.store.slices import SliceStore
from slicewright.store.transaction import Transaction


class _Named(Input):
    name: Id


class NetworkService:
    def __init__(self, database: Database, view: View, wake: Callable[[], None]) -> None:
        self._database, self._view, self._intake = database, view, JobIntake(database, wake)
        self._slices, self._catalog = SliceStore(database), Catalog(database)

    def set_topology(self, topology: Topology, *, dry_run: bool = False, replaces: str | None = None) -> Job | None:
        """Stores the topology, unless it is a dry run. Returns the repair job, or None if no slice is live."""
        text, network = topology.text(), Network(topology)
        while True:
            old, version = self._old_network()
            if replaces not in (None, version):
                raise ConflictError("the topology changed after you read it", code="topology_changed", status=412)
            shrunk = network.shrunk_from(old) if old else ()
            how: dict[str, Any] = {"kind": "repair", "priority": REPAIR_PRIORITY}
            if dry_run:
                if not self._any_live():
                    return None
                presence.require_ready(self._database)
                return self._intake.enqueue(**how, dry_run=True, shrunk=shrunk, topology=topology.document())
            # The commit itself makes the repair due. The job only carries its report.
            changes = listed(topology_differences(old.topology.document() if old else {}, topology.document()))
            (now, job_id, _), actor = self._slices.arrive(), ACTOR.get()
            job = ReplanningJob(id=job_id, **how)
            event = Event(type="topology.changed", time=moment(now), message=topology.name, **changes).by(actor)
            transaction = Transaction(
                topology=(version, text), actor=actor, shrunk=shrunk, repaired=0 if old else now, events=[event]
            )
            transaction.jobs = [job] if old else []
            if self._intake.commit(transaction):
                return job if old and self._any_live() else None

    def relieve(self, *, dry_run: bool = False) -> Job:
        presence.require_ready(self._database)
        return self._intake.enqueue(kind="relieve", priority=RELIEF_PRIORITY, dry_run=dry_run)

    def templates(self) -> Templates:
        return {**BUILT_IN, **OPEN_ENDED, **self._catalog.templates()}

    def put_template(self, name: str, document: object) -> dict[str, Any]:
        """The template may itself start from another. Slices keep the fields that they were submitted with."""
        name, known = parse(_Named, {"name": name}).name, {**BUILT_IN, **self._catalog.templates()}
        _require_custom(name)
        if name not in known and len(known) >= limits.TEMPLATES:
            raise InputError(f"there are already {limits.TEMPLATES} templates", code="limit_exceeded")
        template = parse_template(document, known)
        self._catalog.put_template(name, template, lambda old: self._template_event(name, old, template))
        return template

    def remove_template(self, name: str) -> None:
        _require_custom(name)
        if not self._catalog.remove_template(name, lambda old: self._template_event(name, old, None)):
            but = " but the built-in one, which stays" * (name in OPEN_ENDED)
            raise NotFoundError(f"there is no template {name!r:.220}{but}")

    def _template_event(self, name: str, old: dict[str, Any] | None, new: dict[str, Any] | None) -> Event | None:
        return replaced(self._database, "template", old, new, name=name)

    def _old_network(self) -> tuple[Network | None, str]:
        if not self._catalog.topology_version():
            return None, ""
        snapshot, basis = self._view.current()
        return snapshot.network, basis.topology

    def _any_live(self) -> bool:
        return any(map(self._slices.count, LIVE))


def _require_custom(name: str) -> None:
    if name in BUILT_IN:
        raise ConflictError(f"the template {name!r} is built in; choose another name", code="built_in_template")
