"""How a tenant's change meets the request as it stands.

Changes to one slice may be decided in any order. Each field remembers the job that last set it, and an earlier job
leaves such a field alone, so the request ends up as if they had been applied in order of arrival.
"""

from typing import Any

from slicewright.model.base import parse
from slicewright.model.errors import ConflictError, FieldError, InputError
from slicewright.model.jobs import RequestChange
from slicewright.model.request import Request
from slicewright.model.templates import parse_request
from slicewright.model.users import with_bare_users
from slicewright.slices.record import EVERY_FIELD, SliceRecord


def requested(record: SliceRecord, change: RequestChange, job: str) -> Request:
    """What the slice asks for once `change` is made. Raises if it cannot be."""
    require_generation(record, change.generation)
    if not record.slice.live:
        raise ConflictError(f"slice {record.id!r} is {record.slice.status}, so it cannot be resized", code="not_live")
    later = {name for name, setter in (record.changed_by or {}).items() if setter > job}
    if EVERY_FIELD in later or (not change.whole and change.fields and change.fields.keys() <= later):
        raise ConflictError(f"a later resize of {record.id!r} has already been applied", code="superseded")
    current = _as_input(record.request)
    fields: dict[str, Any] = (
        ({} if change.whole else current) | with_bare_users(change.fields, current) | {n: current.get(n) for n in later}
    )
    request = parse_request(fields | {"id": record.id})
    if (
        request.periods
        and not change.whole
        and change.fields.get("users") is not None
        and "periods" not in change.fields
    ):
        message = "the slice has periods, each with its own users; send periods instead"
        raise InputError.at("", [FieldError("users", message)])
    # A whole request may leave it out, but a change that clears it would look like a confirmation.
    cleared = record.slice.held_until and not change.whole and change.fields.get("hold_seconds", 0) is None
    if cleared or request.hold_seconds not in (None, record.request.hold_seconds):
        raise InputError.at("", [FieldError("hold_seconds", "cannot be changed; confirm the hold, or let it go")])
    return request


def _as_input(request: Request) -> dict[str, Any]:
    """A start or an end that only an earlier release took lies so far off that it means the same as none."""
    document = request.document()
    try:
        parse(Request, document)
    except InputError as error:
        return document | {field: None for field, _ in error.errors if field in ("start", "end")}
    return document


def setters(record: SliceRecord, change: RequestChange, job: str) -> dict[str, str]:
    """The record's `changed_by` once `change` is made."""
    before = record.changed_by or {}
    later = {name: setter for name, setter in before.items() if setter > job}
    return ({EVERY_FIELD: job} if change.whole else before | dict.fromkeys(change.fields, job)) | later


def require_generation(record: SliceRecord, generation: int | None) -> None:
    if generation not in (None, record.generation):
        raise ConflictError(f"slice {record.id!r} changed after you read it", code="slice_changed", status=412)
