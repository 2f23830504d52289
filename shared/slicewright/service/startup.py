"""What the API and the workers do before they start."""

import hashlib
import logging
from contextlib import closing

from slicewright.logs import log
from slicewright.model.errors import InputError, UnavailableError
from slicewright.model.topology import Topology
from slicewright.service.slices.service import SliceService
from slicewright.service.view import View
from slicewright.settings import Settings
from slicewright.store.catalog import Catalog
from slicewright.store.database import Database


def check_store(settings: Settings) -> None:
    """Refuse a newer format and warn about a careless server. An absent one is waited for, since it may be booting."""
    with closing(Database(settings)) as database:
        try:
            database.check_format()
            for warning in database.warnings():
                log("store.unsafe", logging.WARNING, cause=warning)
        except UnavailableError as error:
            log("store.unreachable", logging.WARNING, cause=str(error))


def apply_topology(settings: Settings, topology: Topology | None) -> None:
    """Apply the file only when it has itself changed, so that a restart keeps the changes made while running."""
    with closing(Database(settings)) as database:
        database.check_format()
        catalog = Catalog(database)
        if topology is None:
            if not catalog.topology_version():
                raise InputError("no topology is stored yet; pass --topology FILE")
            return
        digest = hashlib.sha256(topology.model_dump_json(exclude_defaults=True).encode()).hexdigest()
        if digest != catalog.topology_file():
            SliceService(database, View(database), wake=lambda: None).set_topology(topology)
            catalog.set_topology_file(digest)
            log("topology.applied", name=topology.name, nodes=len(topology.nodes))
