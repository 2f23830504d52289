"""Answers the API's queries for a node's or link's slices, the calendar, load history and past events."""

import heapq
from collections import Counter
from collections.abc import Iterable
from dataclasses import replace

from pydantic import TypeAdapter, ValidationError

from slicewright.model.base import field_errors, normal_name
from slicewright.model.booking import key_label, link_key, node_key
from slicewright.model.booking_times import BookingTime
from slicewright.model.clock import DAY, moment, ticks
from slicewright.model.errors import FieldError, InputError, NotFoundError, SlicewrightError
from slicewright.model.events import Event
from slicewright.model.inspection import Calendar, HolderPage, LoadHistory, SliceHistory
from slicewright.service.inspection import calendar
from slicewright.service.inspection.load import load_history
from slicewright.service.inspection.places import Place, holder_page
from slicewright.service.slices import owned
from slicewright.service.telemetry.reserves import ReservesReader
from slicewright.service.tenants import require_tenant_name
from slicewright.service.view import View
from slicewright.store.database import Database
from slicewright.store.events import ANY_PLACE, EventLog, place_subject, place_subjects, tenant_subjects
from slicewright.store.slices import SliceStore
from slicewright.store.telemetry import TelemetryStore

Names = tuple[str | None, str | None, str | None]  # A node, or a link's source and target.
_TIME = TypeAdapter(BookingTime)
_WEEK, _LONGEST = 7 * DAY, 366 * DAY


class InspectionService:
    def __init__(self, database: Database, view: View) -> None:
        self._view, self._telemetry = view, TelemetryStore(database)
        self._slices, self._events = SliceStore(database), EventLog(database)
        self._reserves = ReservesReader(database)
        self._spans = calendar.Spans(self._slices, self._events)

    def holders(self, names: Names, limit: int, after: str = "") -> HolderPage:
        network = self._view.current()[0].network
        return holder_page(Place.named(network, *names), network, self._slices, limit, after)

    def calendar(self, since: str | None, until: str | None, names: Names, limit: int, tenant: str | None) -> Calendar:
        """A `tenant` gets its own slices, and nothing about the network."""
        if tenant and any(name is not None for name in names):
            raise SlicewrightError("a node's or a link's calendar needs the role read", code="forbidden", status=403)
        snapshot = self._view.current()[0]
        network, now = snapshot.network, snapshot.now
        start = _time("from", since, now)
        end = _time("to", until, start + _WEEK)
        if not 0 < end - start <= _LONGEST:
            raise InputError.at("", [FieldError("to", "must be after `from`, by at most 366 days")])
        place = Place.named(network, *names)
        here = place.holders(network, self._slices) if place.ends else None
        spans = [
            span
            for span in self._spans.current()
            if span.start < end and span.end > start and tenant in (None, span.entry.tenant)
            if here is None or span.entry.id in here
        ]
        first = heapq.nsmallest(limit, spans, key=lambda span: span.rank(start, end))
        edges = [] if tenant else [edge for edge in calendar.step_edges(start, end, now) if edge >= now]
        return Calendar(
            start=moment(start),
            end=moment(end),
            now=moment(now),
            counts={**Counter(str(span.entry.kind) for span in spans)},
            entries=tuple(span.entry for span in first),
            maintenance=() if tenant else calendar.maintenance(network.topology, place, start, end),
            drained=() if tenant or end <= now else calendar.drained(network.topology, place),
            steps=tuple(map(moment, edges[:-1])),
            room=calendar.room(snapshot, place, edges) if len(edges) > 1 else (),
        )

    def load(self, names: Names, resource: str | None, hours: float, ahead: float) -> LoadHistory:
        snapshot = self._view.current()[0]
        network = snapshot.network
        match Place.named(network, *names).ends:
            case (node,) if resource:
                key = node_key(node, normal_name(resource))
            case (source, target) if resource in (None, "bandwidth"):
                key = link_key(source, target)
            case _:
                raise InputError("name a node and its resource, or a link by its source and target")
        if key not in network.index or not network.limited[network.index[key]]:
            raise NotFoundError(f"the topology has no capacity for {key_label(key):.450}")
        if network.drained[network.index[key]]:  # Planning keeps no hourly reserves for it, but its past had them.
            snapshot = replace(
                snapshot, network=network.in_service, reserves=self._reserves.read(network.in_service)[0]
            )
        return load_history(snapshot, self._telemetry, key, hours, ahead)

    def history(self, slice_id: str, tenant: str | None) -> SliceHistory:
        slice_id = normal_name(slice_id)
        record = owned(self._slices.get(slice_id), slice_id, tenant).record
        # The id may have passed to another tenant between the two reads.
        found = (Event.model_validate_json(text) for text in self._events.of_slice(slice_id))
        events = tuple(each for each in found if (each.slice, each.tenant) == (record.id, record.plan.tenant))
        return _history(events, bool(events) and events[0].type == "slice.submitted", tenant)

    def history_of(self, names: Names, tenant: str | None, caller: str | None) -> SliceHistory:
        """Of a node, a link or a tenant, even one that is gone. A `caller` that is a tenant sees only its own."""
        if (tenant is None) == all(name is None for name in names):
            raise InputError("name one of these: a node, a link by its source and target, or a tenant")
        if tenant is not None:
            require_tenant_name(tenant, "tenant")
            if caller not in (None, tenant):
                raise NotFoundError(f"there is no tenant {tenant!r}")
            texts, complete = self._events.of_subjects(*tenant_subjects(tenant))
            return _history(map(Event.model_validate_json, texts), complete, caller)
        if caller:
            raise SlicewrightError("a node's or a link's history needs the role read", code="forbidden", status=403)
        subject = place_subject(Place.unchecked(*names).ends)
        texts, complete = self._events.of_subjects(subject, ANY_PLACE)
        events = [_about(subject, Event.model_validate_json(text)) for text in texts]
        if not any(event.changes or event.resource for event in events):
            Place.named(self._view.current()[0].network, *names)
        return _history(events, complete, None)


def _history(events: Iterable[Event], complete: bool, tenant: str | None) -> SliceHistory:
    return SliceHistory(events=tuple(event.for_tenant() if tenant else event for event in events), complete=complete)


def _about(subject: str, event: Event) -> Event:
    """With only the changes to this place."""
    changes = event.changes and tuple(change for change in event.changes if subject in place_subjects(change))
    return event.model_copy(update={"changes": changes})


def _time(field: str, text: str | None, default: int) -> int:
    if text is None:
        return default
    try:
        return ticks(_TIME.validate_python(text))
    except ValidationError as error:
        raise InputError.at("", field_errors(error.errors(), field)) from None
