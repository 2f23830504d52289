"""Internal. What differs between two documents, as an event's `changes`."""

import json
from collections.abc import Iterable, Iterator, Mapping
from itertools import chain
from typing import Any

Change = dict[str, Any]
Document = Mapping[str, Any]

_MOST_CHANGES, _MOST_BYTES = 1_000, 256 << 10  # Of one event.
_VALUE_BYTES = 4_000  # Larger values are named, but not shown.


def differences(old: Any, new: Any, field: str = "") -> Iterator[Change]:
    """One change for each innermost field. None stands for a value that is absent."""
    if old == new:
        return
    if isinstance(old, dict) and isinstance(new, dict):
        for name in old | new:
            yield from differences(old.get(name), new.get(name), f"{field}.{name}" if field else name)
    elif _records(old) and _records(new) and len(old) == len(new):
        for position, pair in enumerate(zip(old, new, strict=True)):
            yield from differences(*pair, f"{field}[{position}]")
    else:
        change = "added" if old is None else "removed" if new is None else "changed"
        parts = {"change": change, "field": field or None, "from": old, "to": new}
        yield {name: value for name, value in parts.items() if value is not None}


def _records(value: Any) -> bool:
    return isinstance(value, list) and all(isinstance(each, dict) for each in value)


def topology_differences(old: Document, new: Document) -> Iterator[Change]:
    """Nodes and links are matched by their names, in any order. Those that are new come last."""
    before, after = _places(old), _places(new)
    apart = {"nodes": None, "links": None}
    yield from differences({**old, **apart}, {**new, **apart}) if old else ()
    for key in chain(before, (key for key in after if key not in before)):
        place = (after.get(key) or before[key])[0]
        was, now = (each[key][1] if key in each else None for each in (before, after))
        yield from (place | change for change in differences(was, now))


def _places(topology: Document) -> dict[tuple[str, ...], tuple[Change, Change]]:
    """The names of each node and link, and its other fields."""
    found: dict[tuple[str, ...], tuple[Change, Change]] = {}
    for node in map(dict, topology.get("nodes", ())):
        name = node.pop("id")
        found[name,] = {"node": name}, node
    for link in map(dict, topology.get("links", ())):
        ends = {end: link.pop(end) for end in ("source", "target")}
        found[tuple(ends.values() if link.get("directed") else sorted(ends.values()))] = ends, link
    return found


def listed(changes: Iterable[Change]) -> dict[str, Any]:
    """An event's fields for these changes, of bounded size."""
    kept, size, rest = list[Change](), 0, iter(changes)
    for change in rest:
        if (length := len(json.dumps(change))) > _VALUE_BYTES:
            change = {name: value for name, value in change.items() if name not in ("from", "to")}
            length = len(json.dumps(change))
        kept.append(change)
        if (size := size + length) >= _MOST_BYTES or len(kept) == _MOST_CHANGES:
            break
    return {"changes": tuple(kept), "changes_omitted": sum(1 for _ in rest) or None}
