"""Internal. The call that an agent follows."""

from slicewright.client.connection import Connection, route
from slicewright.model.shaping import NodeShaping


class ShapingCalls(Connection):
    def shaping(self, node: str) -> NodeShaping:
        """The rates and prefixes of the active slices on the node's outgoing links."""
        return NodeShaping.model_validate_json(self._call("GET", route("shaping", node)).content)
