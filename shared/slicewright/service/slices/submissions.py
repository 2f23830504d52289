"""From the documents that a tenant sends to requests, such that a repeat outlives the template that it names."""

import hashlib
import json
from collections.abc import Callable
from typing import Any, NamedTuple

from slicewright.model.request import Request
from slicewright.model.templates import BUILT_IN, Templates, parse_requests, templates_for
from slicewright.store.slices import SliceStore


class Submission(NamedTuple):
    request: Request
    body: str | None = None  # As in SliceRecord.


def read_submissions(
    data: Any, slices: SliceStore, templates: Callable[[], Templates], path: str = ""
) -> list[Submission]:
    """One document or a list. A document that was submitted before stands for the request that it became then."""
    documents = data if isinstance(data, list) else [data]
    bodies = list(map(_digest, documents))
    ids = [str(document.get("id")).strip() for document, body in zip(documents, bodies, strict=True) if body]
    known = slices.many([name.encode(errors="replace").decode() for name in ids])
    earlier = {stored.record.body: stored.record for stored in known}
    documents = [earlier[body].request if body and body in earlier else documents[n] for n, body in enumerate(bodies)]
    data = documents if isinstance(data, list) else documents[0]
    return list(map(Submission, parse_requests(data, templates_for(data, templates), path=path), bodies))


def _digest(document: Any) -> str | None:
    if not isinstance(document, dict) or "template" not in document or str(document["template"]) in BUILT_IN:
        return None
    return hashlib.sha256(json.dumps(document, sort_keys=True, default=str).encode()).hexdigest()
