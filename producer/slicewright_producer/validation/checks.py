"""Checks a file with the reader that would use it, and says what it holds."""

from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

from slicewright.documents import load_templates, read_document
from slicewright.formats.networks.convert import to_topology
from slicewright.formats.networks.defaults import Defaults, LinkDefaults, load_defaults
from slicewright.formats.networks.kubernetes import is_kubernetes
from slicewright.formats.networks.reader import read_graph
from slicewright.formats.networks.review import resources_of, spelling_doubts, warnings_about
from slicewright.formats.orders import RequestFile, read_requests
from slicewright.formats.samples import read_sample_file
from slicewright.formats.series.mapping import load_mapping
from slicewright.formats.tables import NO_OPTIONS, TableOptions
from slicewright.formats.unsupported import refuse_unsupported
from slicewright.formats.upgrades import check_options, parse_options
from slicewright.model.base import Input, Name, nearest, parse
from slicewright.model.errors import FieldError, InputError
from slicewright.model.resource_names import SPELLINGS, likely_spelling
from slicewright.model.studies import UpgradeOption
from slicewright.model.templates import BUILT_IN, Templates, lacks_income
from slicewright.model.topology import Topology
from slicewright.service.access import load_tokens
from slicewright_producer.api.standards.profiles import load_profiles


class Reading(NamedTuple):
    """What a file's meaning may depend on."""

    templates: Templates = BUILT_IN
    table: TableOptions = NO_OPTIONS


class Finding(NamedTuple):
    counts: dict[str, int]
    notes: tuple[str, ...] = ()
    resources: frozenset[str] = frozenset()  # Those that a topology has, or that requests ask for.
    nodes: frozenset[str] = frozenset()  # Those that a topology has, or that requests' functions and sites name.
    topology: Topology | None = None
    options: tuple[UpgradeOption, ...] = ()


class _Owner(Input):
    tenant: Name | None


def check(path: Path, kind: str, reading: Reading) -> Finding:
    """Raises InputError."""
    return _CHECKS[kind](path, reading)


def _topology(path: Path, _: Reading) -> Finding:
    document = read_document(path)
    refuse_unsupported(document, str(path))
    if is_kubernetes(document):
        raise InputError(f"{path}: looks like Kubernetes objects; `slicewright topology import` reads a list of nodes")
    return _network(parse(Topology, document, str(path)))


def _export(path: Path, _: Reading) -> Finding:
    from slicewright.offline.exports import read_export

    return _network(read_export(path).topology)


def _network(topology: Topology) -> Finding:
    nodes = frozenset(node.id for node in topology.nodes)
    return Finding(_size(topology), tuple(warnings_about(topology)), frozenset(resources_of(topology)), nodes, topology)


def _graph(path: Path, reading: Reading) -> Finding:
    """A missing speed is no fault of the file, since the defaults will supply it."""
    table = reading.table
    graph = read_graph([path], encoding=table.encoding, decimal=table.decimal, columns=table.columns, is_partial=True)
    topology, notes = to_topology(graph, Defaults(link=LinkDefaults(bandwidth=0)), is_partial=True)
    return Finding(_size(topology), ("make a topology of it with `slicewright topology import`", *notes))


def _requests(path: Path, reading: Reading) -> Finding:
    file, notes = _without_tenants(read_requests(path, reading.table))
    requests = file.parse(reading.templates)
    asked = frozenset(name for request in requests for function in request.functions for name in function.instance)
    nodes = {name for request in requests for function in request.functions for name in function.nodes or ()}
    nodes.update(name for request in requests if request.sites for name in request.sites.named)
    idle = [request.id for request in requests if request.allow_single_points and not request.survives]
    notes += (f"allow_single_points has no effect without survives: {', '.join(idle):.200}",) if idle else ()
    return Finding({"requests": len(requests)}, notes, asked, frozenset(nodes))


def _without_tenants(file: RequestFile) -> tuple[RequestFile, tuple[str, ...]]:
    """With notes. A tenant's request may lack its income, since only an export tells who has a tariff."""
    documents, faults, notes = [], list[FieldError](), dict[str, None]()
    for path, given in file.documents():
        document = given
        if isinstance(given, dict) and "tenant" in given:
            document = {field: value for field, value in given.items() if field != "tenant"}
            notes["`tenant` is only for plan, simulate and upgrades on an export"] = None
            try:
                if parse(_Owner, {"tenant": given["tenant"]}, "", path.rstrip(".")).tenant and lacks_income(document):
                    document["income"] = 0
                    notes["a request without an income needs a tenant with a tariff"] = None
            except InputError as error:
                faults += error.errors
        documents.append(document)
    if faults:
        raise file.error(faults)
    return file._replace(data=documents if isinstance(file.data, list) else documents[0]), tuple(notes)


def _upgrades(path: Path, _: Reading) -> Finding:
    options = parse_options(read_document(path), str(path))
    return Finding({"options": len(options)}, options=tuple(options))


def misplaced_options(options: tuple[UpgradeOption, ...], topology: Topology, asked: frozenset[str]) -> list[str]:
    """Notes on upgrades that are checked with a topology. `asked` is what the requests beside them need."""
    try:
        check_options(list(options), topology, asked, "")
    except InputError as error:
        return [f"{field}: {cause}" for field, cause in error.errors]
    return []


def unknown_nodes(named: frozenset[str], known: frozenset[str]) -> list[str]:
    """Notes on requests that are checked with a topology."""
    return [f"unknown node {name!r}; {nearest(name, known)}" for name in sorted(named - known)[:100]]


def unmatched_resources(asked: frozenset[str], offered: frozenset[str] | None) -> list[str]:
    """Notes on requests. `offered` is what the topologies checked with them have, if there are any."""
    if offered is None:
        return list(spelling_doubts(asked, SPELLINGS, "templates and telemetry"))
    spellings = {name: likely_spelling(name, offered) for name in sorted(asked - offered)[:100]}
    return [
        f"no node has {name!r}" + (f", but some have {other!r}; spell it alike in both files" if other else "")
        for name, other in spellings.items()
    ]


def _size(topology: Topology) -> dict[str, int]:
    return {"nodes": len(topology.nodes), "links": len(topology.links)}


def _series(path: Path, reading: Reading) -> Finding:
    from slicewright.formats.series.reader import read_series

    found = read_series(path, reading.table)
    counts = {"series": len(found.series), "samples": sum(len(one.values) for one in found.series)}
    return Finding(counts, tuple(found.notes))


def _telemetry(path: Path, _: Reading) -> Finding:
    rows, usage = read_sample_file(path)
    return Finding({"samples": len(rows) + len(usage)})


_CHECKS: dict[str, Callable[[Path, Reading], Finding]] = {
    "topology": _topology,
    "graph": _graph,
    "series": _series,
    "telemetry": _telemetry,
    "requests": _requests,
    "templates": lambda path, _: Finding({"templates": len(load_templates(path))}),
    "mapping": lambda path, _: Finding({"rules": len(load_mapping(path).series)}),
    "defaults": lambda path, _: Finding({"rules": len(load_defaults(path).rules)}),
    "profiles": lambda path, _: Finding({"profiles": len(load_profiles(path).profiles)}),
    "upgrades": _upgrades,
    "export": _export,
    "tokens": lambda path, _: Finding({"tokens": len(load_tokens(path))}),
}
