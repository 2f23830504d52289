"""Which node a table's cell means: a name may be used at two sites, be typed in two ways, or list several nodes."""

import re
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

from slicewright.formats.headers import snake_case
from slicewright.formats.names import folded, spaced, spellings
from slicewright.formats.networks.graph import Edge, Graph, Vertex
from slicewright.model.errors import InputError
from slicewright.model.wording import some

_LIST = re.compile(r"\s*[,;]\s*")
_TIGHT_LIST = re.compile(r"\S[,;]\S")
_SERIAL = re.compile(r"\d+[a-z]?\b|\d+|(?<=[-_ ])[a-z]$")
_NAMED_DOUBTS = 100
_PORT = re.compile(r"(?<![a-z])(?:src|dst|[abz])?(?:port|termination|interface)(?:s|[abz])?(?![a-z])")


class Mention(NamedTuple):
    name: str
    site: str = ""


class NodeRow(NamedTuple):
    vertex: Vertex
    site: str


class LinkRow(NamedTuple):
    edge: Edge
    sites: Sequence[str]
    is_cable: bool  # As NetBox lists them, with ports.

    def ends(self) -> list[Mention]:
        return [Mention(self.edge.source, self.sites[0]), Mention(self.edge.target, self.sites[1])]


def add_rows(graph: Graph, nodes: list[NodeRow], links: list[LinkRow]) -> None:
    """Adds them to `graph`, with one id for each node. Without any nodes, the links' ends are the nodes."""
    listed = [Mention(vertex.id) for vertex in graph.vertices] + [Mention(row.vertex.id, row.site) for row in nodes]
    links = _legs(links, {folded(one.name) for one in listed}, graph.notes)
    ends = [end for row in links for end in row.ends()]
    shared = _at_several_sites(ends) | _at_several_sites(listed)
    if shared:
        example = next(_id(one, shared, "") for one in listed + ends if one.site and folded(one.name) in shared)
        graph.notes.append(f"names used at several sites, whose ids get the site, as in {example!r}: {len(shared):,}")
    graph.vertices += (
        vertex._replace(id=_id(Mention(vertex.id, site), shared, vertex.where)) for vertex, site in nodes
    )
    for row in links:
        source, target = (_id(end, shared, row.edge.where) for end in row.ends())
        graph.edges.append(row.edge._replace(source=source, target=target))
    if not listed:
        graph.vertices = _ends_as_nodes(graph.edges)


def _at_several_sites(mentions: list[Mention]) -> dict[str, Mapping[str, str]]:
    """For each such name, the first spelling of each of its sites."""
    sites: dict[str, dict[str, str]] = {}
    for name, site in dict.fromkeys(mentions):
        if site:
            sites.setdefault(folded(name), {}).setdefault(folded(site), site)
    return {name: found for name, found in sites.items() if len(found) > 1}


def _id(mention: Mention, shared: Mapping[str, Mapping[str, str]], where: str) -> str:
    name, site = mention
    if not shared or not (sites := shared.get(folded(name))):
        return name
    if not site:
        first, second, *_ = sites.values()
        advice = f"give its site in a column such as Site A, or write {f'{name}@{first}'!r:.100}"
        raise InputError(f"{where}: there is a {name!r:.80} at {first!r:.60} and at {second!r:.60}; {advice}")
    return f"{name}@{sites.get(folded(site), site)}"


def _ends_as_nodes(edges: list[Edge]) -> list[Vertex]:
    """One node for all spellings of a name, unless a link joins two of them."""
    places = {spaced(end): edge.where for edge in edges for end in (edge.source, edge.target)}
    pairs = ((spaced(edge.source), spaced(edge.target)) for edge in edges)
    apart = {folded(start) for start, end in pairs if start != end and folded(start) == folded(end)}
    names = (name for key, ways in spellings(places).items() for name in (ways if key in apart else ways[:1]))
    return [Vertex(name, {}, places[name]) for name in names]


def _legs(rows: list[LinkRow], listed: set[str], notes: list[str]) -> list[LinkRow]:
    """A link for each pair of nodes that a row joins: a breakout cable has several at one end."""
    known = listed or {folded(end.name) for row in rows for end in row.ends() if not _LIST.search(end.name)}
    legs, fanned = [], []
    doubts: dict[str, str] = {}
    for row in rows:
        starts, ends = (list(_members(end, known, not listed and _is_list(end.name, row, known))) for end in row.ends())
        for one in starts + ends:
            if not listed and _LIST.search(one.name):
                doubts.setdefault(one.name, row.edge.where)
        if len(starts) == len(ends) == 1:
            legs.append(row)
            continue
        if len(starts) == len(ends):
            pairs = list(dict.fromkeys(zip(starts, ends, strict=True)))
        elif min(len(set(starts)), len(set(ends))) == 1:
            pairs = [(start, end) for start in dict.fromkeys(starts) for end in dict.fromkeys(ends)]
        else:
            raise InputError(f"{row.edge.where}: joins {len(starts)} nodes to {len(ends)}; write a row for each pair")
        fanned += [row.edge.where] * (len(pairs) > 1)
        for start, end in pairs:
            edge = row.edge._replace(source=start.name, target=end.name, legs=len(pairs))
            legs.append(row._replace(edge=edge, sites=(start.site, end.site)))
    if fanned:
        remark = "rows with several nodes at one end, which give a link to each and share any speed that they state"
        notes.append(f"{remark} (first at {fanned[0]}): {len(fanned):,}")
    if doubts:
        names = some((f"{name!r:.80}" for name in doubts), _NAMED_DOUBTS)
        subject = f"each of {names}" if len(doubts) > 1 else names
        notes.append(
            f"{next(iter(doubts.values()))}: {subject} is read as one node; if it is several, write a row for each"
        )
    return legs


def _is_list(name: str, row: LinkRow, known: set[str]) -> bool:
    """Whether its parts are alike or one is known, the row lists as many ports, or NetBox writes it so."""
    if not _LIST.search(name):
        return False
    parts = [folded(part) for part in _LIST.split(name) if part]
    stems = {_SERIAL.sub("#", part) for part in parts}
    if len(set(parts)) > 1 and len(stems) == 1 and any(map(str.isalpha, stems.pop())):
        return True
    # `Paris, Texas` is one place, though another row has `Paris`.
    is_place = all(part[:1].isupper() and not re.search(r"[\d,;]", part) for part in name.split(", "))
    if not is_place and not known.isdisjoint(parts):
        return True
    ports = (cell for header, cell in row.edge.attributes.items() if _PORT.search(snake_case(header)))
    return bool(row.is_cable and _TIGHT_LIST.search(name)) or any(
        _LIST.findall(cell) == _LIST.findall(name) for cell in ports
    )


def _members(end: Mention, known: set[str], is_list: bool) -> Iterator[Mention]:
    """`Washington, DC` is one name. Unless it `is_list`, a cell is split only if every part is a known node."""
    names = list(filter(None, _LIST.split(end.name)))
    if len(names) < 2 or folded(end.name) in known:
        yield end
    elif is_list or all(folded(name) in known for name in names):
        sites = _LIST.split(end.site)
        yield from map(Mention, names, sites if len(sites) == len(names) else [end.site] * len(names))
    else:
        yield end
