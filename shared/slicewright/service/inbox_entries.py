"""Internal. Reads the fields of an inbox entry, as the API reads a call's route, token and body."""

from typing import Any, NamedTuple

from slicewright.model import limits
from slicewright.model.base import nearest, normal_name
from slicewright.model.errors import FieldError, InputError
from slicewright.service.bodies import parse_body, too_large
from slicewright.service.tenants import require_tenant_name
from slicewright.store.inbox import InboxEntry

_LIMITS = {"slice.request": limits.REQUEST_BYTES, "slice.release": limits.REQUEST_BYTES, "telemetry": limits.BULK_BYTES}
_FIELDS = ("type", "data", "tenant")


class Message(NamedTuple):
    """An entry, as far as it can be read without the store."""

    tenant: str | None
    kind: str = ""
    document: Any = None
    error: InputError | None = None

    @property
    def slice(self) -> str | None:
        named = self.kind != "telemetry" and isinstance(self.document, dict) and "id" in self.document
        return normal_name(self.document["id"]).encode(errors="replace").decode() if named else None


def read_entry(entry: InboxEntry) -> Message:
    tenant = None
    try:
        fields = _fields(entry)
        tenant, kind = _tenant(fields), _kind(fields)
        return Message(tenant, kind, _document(fields["data"], kind))
    except InputError as error:
        return Message(tenant, error=error)


def _fields(entry: InboxEntry) -> dict[str, bytes]:
    """An unknown field is refused, since a misspelt `tenant` would escape that tenant's terms."""
    if not entry.fields:
        raise too_large(limits.BULK_BYTES, "entry")
    fields: dict[str, bytes] = {}
    for name, value in zip(map(_text, entry.fields[::2]), entry.fields[1::2], strict=True):
        if name in fields or name not in _FIELDS:
            fault = "is given twice" if name in fields else f"unknown field; {nearest(name, _FIELDS)}"
            raise InputError.at("", [FieldError(name[:80], fault)])
        fields[name] = value
    if missing := [FieldError(name, "is required") for name in ("type", "data") if name not in fields]:
        raise InputError.at("", missing)
    return fields


def _kind(fields: dict[str, bytes]) -> str:
    if (kind := _text(fields["type"])) not in _LIMITS:
        raise InputError.at("", [FieldError("type", f"unknown type {kind!r:.80}; {nearest(kind, _LIMITS)}")])
    return kind


def _document(data: bytes, kind: str) -> Any:
    document = parse_body(data, _LIMITS[kind], "data")
    if not isinstance(document, dict | list if kind == "telemetry" else dict):
        advice = "; add an entry for each of the list" if isinstance(document, list) else ""
        raise InputError.at("", [FieldError("data", f"must be a JSON object{advice}")])
    return document


def _tenant(fields: dict[str, bytes]) -> str | None:
    if "tenant" not in fields:
        return None
    require_tenant_name(name := _text(fields["tenant"]), "tenant")
    return name


def _text(value: bytes) -> str:
    return value[: limits.WRITTEN_LENGTH].decode(errors="replace")
