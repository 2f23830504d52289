"""Loads the topology file at start-up."""

import hashlib
from contextlib import closing

from slicewright.logs import log
from slicewright.model.errors import InputError
from slicewright.model.topology import Topology
from slicewright.service.slices.service import SliceService
from slicewright.service.view import View
from slicewright.settings import Settings
from slicewright.store.catalog import Catalog
from slicewright.store.database import Database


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
