"""Internal. A three-way merge of an edited topology file with the changes made while the service ran."""

from collections.abc import Iterator
from typing import Any, NamedTuple

from slicewright.model.base import parse
from slicewright.model.topology import Topology

Key = tuple[str, ...]  # ("node", id), or ("link", one end, an arrow, the other).
Items = dict[Key, dict[str, Any]]
_NETWORK = ("network",)


class Merged(NamedTuple):
    topology: Topology
    kept: list[str]  # How it differs from the file.
    overridden: list[str]  # The changes made while running that gave way to the edit.


def merge(applied: Topology, running: Topology, edited: Topology) -> Merged:
    """Field by field, `edited` wins where it differs from `applied`, and `running` elsewhere.

    Raises InputError when the two sets of changes make no valid topology together.
    """
    base, live, new = _items(applied), _items(running), _items(edited)
    touched = {key for key in new if new[key] != base.get(key)}
    # A node removed while running comes back, with its links, when the edit changes it or a link to it.
    back = {node for key in touched for node in _nodes(key) if node not in live}
    taken = {hop for key in touched for hop in _hops(key)}
    items: Items = {}
    for key in new | live:
        if key in new and key in live:
            items[key] = _value(base.get(key, {"drained": False}), live[key], new[key])
        elif key in new and (key in touched or not back.isdisjoint(_nodes(key))):
            items[key] = new[key]
        elif key in live and key not in base and taken.isdisjoint(_hops(key)):
            items[key] = live[key]
    items = {key: part for key, part in items.items() if all(node in items for node in _nodes(key))}
    _carry_link_drains(base, live, items)
    lost = (f"{_name(key)}: {change}" for key in live | base for change in _lost(key, base, live, items))
    return Merged(_topology(items), _differences(new, items), list(lost))


def keep_drains(running: Topology, edited: Topology) -> Merged:
    """`edited`, with everything drained that is drained now. For when the file as last applied is not known."""
    live, new = _items(running), _items(edited)
    items = {key: part | {"drained": True} if live.get(key, {}).get("drained") else part for key, part in new.items()}
    _carry_link_drains({}, live, items)
    return Merged(_topology(items), _differences(new, items), [])


def _value(base: Any, live: Any, new: Any) -> Any:
    """None stands for absent."""
    if new == base:
        return live
    if live == base or not (isinstance(live, dict) and isinstance(new, dict)):
        return new
    fields = {name: _value((base or {}).get(name), live.get(name), new.get(name)) for name in new | live}
    return {name: value for name, value in fields.items() if value is not None}


def _carry_link_drains(base: Items, live: Items, items: Items) -> None:
    """A link stays drained when the edit splits it into two directions, or joins them."""
    drained = (
        key for key in live.keys() - items.keys() if live[key]["drained"] and not base.get(key, {}).get("drained")
    )
    closed = {hop for key in drained for hop in _hops(key)}
    items |= {key: part | {"drained": True} for key, part in items.items() if not closed.isdisjoint(_hops(key))}


def _lost(key: Key, base: Items, live: Items, items: Items) -> Iterator[str]:
    before, now, after = base.get(key), live.get(key), items.get(key)
    if now in (before, after):
        return
    if now is None or after is None:
        yield "is back" if now is None else "is removed"
    else:
        changed = set(_changes(before or {}, now))
        yield from (field for field in _changes(now, after) if before is None or field in changed)


def _differences(new: Items, items: Items) -> list[str]:
    found = []
    for key in new | items:
        if key in new and key in items:
            found += [f"{_name(key)}: {field}" for field in _changes(new[key], items[key])]
        else:
            found.append(f"{_name(key)}: {'added' if key in items else 'removed'}")
    return found


def _changes(old: dict[str, Any], new: dict[str, Any], path: str = "") -> Iterator[str]:
    for name in old | new if old != new else ():
        if isinstance(old.get(name), dict) and isinstance(new.get(name), dict):
            yield from _changes(old[name], new[name], f"{path}{name}.")
        elif old.get(name) != new.get(name):
            yield path + name


def _items(topology: Topology) -> Items:
    document = topology.document()
    items: Items = {("node", node["id"]): node for node in document.pop("nodes")}
    for link in document.pop("links"):
        ends = [link["source"], link["target"]]
        one, other = ends if link["directed"] else sorted(ends)
        items["link", one, "->" if link["directed"] else "<->", other] = link
    return items | {_NETWORK: document}


def _topology(items: Items) -> Topology:
    nodes, links = ([part for key, part in items.items() if key[0] == kind] for kind in ("node", "link"))
    return parse(Topology, items[_NETWORK] | {"nodes": nodes, "links": links})


def _nodes(key: Key) -> list[Key]:
    """A node itself, or a link's ends."""
    return [("node", name) for name in key[1::2]]


def _hops(key: Key) -> list[Key]:
    if key[0] != "link":
        return []
    return [key[1::2]] if key[2] == "->" else [key[1::2], key[:0:-2]]


def _name(key: Key) -> str:
    return " ".join(key)
