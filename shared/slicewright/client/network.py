"""Internal. The calls about the network and the templates."""

from typing import Any

from slicewright.client.connection import Connection, Document, if_match, route
from slicewright.model.replies import ChangeReport, ResourceList
from slicewright.model.request import Template
from slicewright.model.topology import Topology


class NetworkCalls(Connection):
    def topology(self) -> Topology:
        return self.versioned_topology()[0]

    def versioned_topology(self) -> tuple[Topology, str]:
        """The topology, and the version to pass as `replaces` when sending an edit of it back."""
        answer = self._call("GET", "/v1/topology")
        return Topology.model_validate_json(answer.content), answer.headers["ETag"].strip('"')

    def set_topology(
        self, topology: Topology | Document, *, dry_run: bool = False, replaces: str | None = None, wait: float = 600
    ) -> ChangeReport:
        """Replace the network, and provision the slices affected again."""
        result = self._job("PUT", "/v1/topology", topology, wait, headers=if_match(replaces), dry_run=dry_run)
        return ChangeReport.model_validate(result)

    def relieve(self, *, dry_run: bool = False, wait: float = 600) -> ChangeReport:
        """Move as few slices as possible off the resources whose background is impacted."""
        return ChangeReport.model_validate(self._job("POST", "/v1/relief", None, wait, dry_run=dry_run))

    def resources(self, node: str | None = None) -> ResourceList:
        """Every resource, or those of one node and its links."""
        return ResourceList.model_validate_json(self._call("GET", "/v1/resources", node=node).content)

    def templates(self) -> dict[str, dict[str, Any]]:
        return dict(self._call("GET", "/v1/templates").json()["templates"])

    def put_template(self, name: str, template: Template | Document) -> None:
        self._call("PUT", route("templates", name), template)

    def remove_template(self, name: str) -> None:
        self._call("DELETE", route("templates", name))
