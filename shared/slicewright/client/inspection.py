"""Internal. The calls that ask what is where and when."""

from datetime import datetime
from typing import Any

from slicewright.client.connection import Connection, route
from slicewright.model.inspection import Calendar, HolderPage, LoadHistory, SliceHistory

Ends = tuple[str, str] | None


class InspectionCalls(Connection):
    def holders(
        self, node: str | None = None, *, link: Ends = None, limit: int = 100, after: str | None = None
    ) -> HolderPage:
        """The slices that run on or pass through a node, or use a link in either direction."""
        answer = self._call("GET", "/v1/holders", limit=limit, after=after, **_place(node, link))
        return HolderPage.model_validate_json(answer.content)

    def calendar(
        self,
        start: datetime | str | None = None,
        end: datetime | str | None = None,
        *,
        node: str | None = None,
        link: Ends = None,
        limit: int = 200,
    ) -> Calendar:
        """Bookings, holds, waiting requests, maintenance and room over [start, end), by default the coming week."""
        period: dict[str, Any] = {"from": start, "to": end}
        period = {name: time.isoformat() if isinstance(time, datetime) else time for name, time in period.items()}
        answer = self._call("GET", "/v1/calendar", limit=limit, **period, **_place(node, link))
        return Calendar.model_validate_json(answer.content)

    def load(
        self,
        node: str | None = None,
        resource: str | None = None,
        *,
        link: Ends = None,
        hours: float = 24,
        ahead: float = 24,
    ) -> LoadHistory:
        """The load of a node's resource or of one direction of a link, with its reserve and bookings."""
        answer = self._call("GET", "/v1/load", resource=resource, hours=hours, ahead=ahead, **_place(node, link))
        return LoadHistory.model_validate_json(answer.content)

    def history(self, slice_id: str) -> SliceHistory:
        return SliceHistory.model_validate_json(self._call("GET", route("history", slice_id)).content)


def _place(node: str | None, link: Ends) -> dict[str, Any]:
    return {"node": node, **dict(zip(("source", "target"), link or (), strict=False))}
