"""What operators configure: templates, and which topology is loaded."""

import hashlib
import json
from typing import Any

from slicewright.model import limits
from slicewright.model.templates import require_size
from slicewright.model.topology import Topology
from slicewright.store.database import Database
from slicewright.store.events import Announce, replace_announced


def file_digest(topology: Topology) -> str:
    return _digest(topology.model_dump_json(exclude_defaults=True))


def _digest(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()


class Catalog:
    def __init__(self, database: Database) -> None:
        self._database = database

    def templates(self, *, format_1: bool = False) -> dict[str, dict[str, Any]]:
        """Returns the templates by name. With `format_1`, returns them as they were at the migration from format 1."""
        with self._database.client() as client:
            stored = client.hgetall(self._database.key("templates:format-1" if format_1 else "templates"))
        return {name.decode(): json.loads(text) for name, text in sorted(stored.items())}

    def put_template(self, name: str, template: dict[str, Any], event: Announce = lambda _: None) -> None:
        text, sizes = json.dumps(template), {known: len(json.dumps(t)) for known, t in self.templates().items()}
        if len(text) > sizes.pop(name, 0):
            require_size(len(text) + sum(sizes.values()), limits.BULK_BYTES, "the templates take")
        self._set_template(name, text, event)

    def remove_template(self, name: str, event: Announce) -> bool:
        return self._set_template(name, "", event)

    def _set_template(self, name: str, text: str, event: Announce) -> bool:
        return replace_announced(self._database, "template", name, event, text)

    def topology_version(self) -> str:
        """Returns the topology's version, which is empty until one is stored."""
        return self._text("topology:version")

    def topology_file(self) -> str:
        """The digest of the topology file that was last applied at start-up."""
        return self._text("topology:file")

    def applied_topology(self) -> Topology | None:
        """The topology file that was last applied. None if an older release stored only its digest."""
        text = self._text("topology:applied")
        return Topology.model_validate_json(text) if _digest(text) == self.topology_file() else None

    def set_applied_topology(self, topology: Topology) -> None:
        """Records the applied file. After a crash between the two writes, the next start stores the content."""
        text = topology.model_dump_json(exclude_defaults=True)
        self._database.write("SET", "topology:file", _digest(text))
        self._database.write("SET", "topology:applied", text)

    def _text(self, name: str) -> str:
        with self._database.client() as client:
            return str((client.get(self._database.key(name)) or b"").decode())
