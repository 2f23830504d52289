"""What operators configure: templates, and which topology is loaded."""

import json
from typing import Any

from slicewright.store.database import Database


class Catalog:
    def __init__(self, database: Database) -> None:
        self._database = database

    def templates(self) -> dict[str, dict[str, Any]]:
        with self._database.client() as client:
            stored = client.hgetall(self._database.key("templates"))
        return {name.decode(): json.loads(text) for name, text in sorted(stored.items())}

    def put_template(self, name: str, template: dict[str, Any]) -> None:
        self._database.write("HSET", "templates", name, json.dumps(template))

    def remove_template(self, name: str) -> bool:
        return bool(self._database.write("HDEL", "templates", name, when_full=True))

    def topology_version(self) -> str:
        """Empty before the first topology."""
        return self._text("topology:version")

    def topology_file(self) -> str:
        """The digest of the topology file that was last applied at start-up."""
        return self._text("topology:file")

    def set_topology_file(self, digest: str) -> None:
        self._database.write("SET", "topology:file", digest)

    def _text(self, name: str) -> str:
        with self._database.client() as client:
            return str((client.get(self._database.key(name)) or b"").decode())
