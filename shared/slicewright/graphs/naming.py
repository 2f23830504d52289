"""Chooses each node's id."""

import re
from collections import Counter
from typing import Literal

from slicewright.graphs.attributes import clean
from slicewright.graphs.graph import Graph, Vertex
from slicewright.model import limits
from slicewright.model.errors import InputError

Naming = Literal["auto", "id", "label"]

_SERIAL = re.compile(r"\d+(\.0)?|n\d+(::n\d+)*")
_NO_NAME = ("", "None", "?")


def node_ids(graph: Graph, naming: Naming, notes: list[str]) -> dict[str, str]:
    """Our id for each id in the file. `auto` prefers labels to an editor's serial numbers."""
    vertices: dict[str, Vertex] = {}
    for vertex in graph.vertices:
        if not clean(vertex.id):
            raise InputError(f"{vertex.where}: the id is empty")
        if vertices.setdefault(clean(vertex.id), vertex) is not vertex:
            raise InputError(f"{vertex.where}: the id {vertex.id!r:.80} is used twice")
    labels = {key: _label(vertex) for key, vertex in vertices.items()}
    serial = graph.drawn and all(map(_SERIAL.fullmatch, vertices))
    if naming == "id" or (naming == "auto" and not serial) or not any(labels.values()):
        return {key: key for key in vertices}
    uses = Counter(labels.values())
    ids = {key: label for key, label in labels.items() if label and uses[label] == 1}
    if len(ids) < len(labels):
        notes.append(
            f"nodes whose label is repeated or missing, and whose id ends in the file's: {len(labels) - len(ids):,}"
        )
    taken = set(ids.values())
    for key in (key for key in labels if key not in ids):
        stem = f"{labels[key][: limits.NAME_LENGTH // 2] or 'node'}-{key[:50]}"
        name, copy = stem, 1
        while name in taken:
            copy += 1
            name = f"{stem}-{copy}"
        ids[key] = name
        taken.add(name)
    return ids


def _label(vertex: Vertex) -> str:
    lower = {name.lower(): value for name, value in vertex.attributes.items() if isinstance(value, str | int)}
    return next((text for key in ("label", "name") if (text := clean(lower.get(key, ""))) not in _NO_NAME), "")
