"""Internal. The call about a slice's own use."""

from slicewright.client.connection import Connection, route
from slicewright.model.usage import Usage


class UsageCalls(Connection):
    def usage(self, slice_id: str) -> Usage:
        """How often the slice's demand exceeded what was booked. Send its samples with `send_telemetry`."""
        return Usage.model_validate_json(self._call("GET", route("usage", slice_id)).content)
