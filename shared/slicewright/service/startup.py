"""Start-up steps: checks Redis, and applies the topology file."""

import logging
from contextlib import closing

from slicewright.logs import log
from slicewright.model.errors import ConflictError, InputError, UnavailableError
from slicewright.model.merge import Merged, keep_drains, merge
from slicewright.model.topology import Topology
from slicewright.service.network import NetworkService
from slicewright.service.view import View
from slicewright.settings import Settings
from slicewright.store import presence
from slicewright.store.catalog import Catalog, file_digest
from slicewright.store.database import Database, OldServerError
from slicewright.store.permissions import ForbiddenError

_LOGGED_CHANGES = 200


def check_store(settings: Settings) -> None:
    """Raises on an old Redis, a newer data format or missing permissions. Only warns if it is unsafe or away."""
    with closing(Database(settings)) as database:
        try:
            database.require_permissions()
            database.check_format()
            for risk in presence.risks(database):
                log("store.unsafe", logging.WARNING, cause=risk)
            for restriction in presence.restrictions(database):
                log("store.restricted", logging.WARNING, cause=restriction)
        except (ForbiddenError, OldServerError):
            raise
        except UnavailableError as error:
            log("store.unreachable", logging.WARNING, cause=str(error))


def apply_topology(settings: Settings, topology: Topology | None) -> None:
    """Apply what has changed in the file since it was last applied, so that changes made while running are kept."""
    with closing(Database(settings)) as database:
        database.require_permissions()
        database.check_format()
        catalog = Catalog(database)
        if topology is None:
            if not catalog.topology_version():
                raise InputError("no topology is stored yet; pass --topology FILE")
            return
        if file_digest(topology) != catalog.topology_file():
            _apply(database, catalog, topology)
        elif catalog.applied_topology() is not None:
            return
        # If the process crashes just before this, the next start merges the same edit again, which is harmless.
        catalog.set_applied_topology(topology)


def _apply(database: Database, catalog: Catalog, edited: Topology) -> None:
    view = View(database)
    while True:
        merged, version = Merged(edited, [], []), ""
        if catalog.topology_version():
            snapshot, basis = view.current()
            merged, version = _merged(catalog.applied_topology(), snapshot.network.topology, edited), basis.topology
        try:
            NetworkService(database, view, wake=lambda: None).set_topology(merged.topology, replaces=version)
            break
        except ConflictError:  # Someone changed it meanwhile, through another API.
            continue
    log("topology.applied", name=merged.topology.name, nodes=len(merged.topology.nodes))
    for action, level, changes in (
        ("topology.kept", logging.INFO, merged.kept),
        ("topology.overridden", logging.WARNING, merged.overridden),
    ):
        if changes:
            log(action, level, count=len(changes), changes=changes[:_LOGGED_CHANGES])


def _merged(applied: Topology | None, running: Topology, edited: Topology) -> Merged:
    cause = "the file as last applied is not stored"
    if applied:
        try:
            return merge(applied, running, edited)
        except InputError as error:
            cause = str(error)
    log(
        "topology.not_merged",
        logging.WARNING,
        cause=f"{cause}; of the changes made while running, only drains are kept",
    )
    return keep_drains(running, edited)
