"""From the documents that a tenant sends to requests, such that a repeat outlives the template that it names."""

import hashlib
import json
from typing import Any, NamedTuple

from slicewright.model.base import normal_name
from slicewright.model.errors import InputError
from slicewright.model.request import Request
from slicewright.model.templates import BUILT_IN, Templates, parse_request, parse_requests, templates_for
from slicewright.slices.record import SliceRecord
from slicewright.store.catalog import Catalog
from slicewright.store.slices import SliceStore


class Submission(NamedTuple):
    request: Request
    body: str | None = None  # As in SliceRecord.


def read_submissions(data: Any, slices: SliceStore, catalog: Catalog, path: str = "") -> list[Submission]:
    """One document or a list. A document that was submitted before stands for the request that it became then."""
    documents = list(data) if isinstance(data, list) else [data]
    bodies = list(map(_digest, documents))
    ids = {n: normal_name(documents[n].get("id")).encode(errors="replace").decode() for n, b in enumerate(bodies) if b}
    known = {stored.record.id: stored.record for stored in slices.many(list(ids.values()))}
    former = catalog.templates(format_1=True) if any(not record.body for record in known.values()) else {}
    for n, name in ids.items():
        if (record := known.get(name)) and (record.body == bodies[n] or _became(documents[n], former, record)):
            documents[n] = record.request
    data = documents if isinstance(data, list) else documents[0]
    templates = templates_for(data, lambda: {**BUILT_IN, **catalog.templates()})
    return list(map(Submission, parse_requests(data, templates, path=path), bodies))


def _became(document: Any, templates: Templates, record: SliceRecord) -> bool:
    try:
        return parse_request(document, templates).fingerprint() == record.fingerprint
    except InputError:
        return False


def _digest(document: Any) -> str | None:
    if not isinstance(document, dict) or "template" not in document or str(document["template"]) in BUILT_IN:
        return None
    return hashlib.sha256(json.dumps(document, sort_keys=True, default=str).encode()).hexdigest()
