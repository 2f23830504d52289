"""Checks a file with the reader that would use it, and says what it holds."""

from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

from slicewright.access import load_tokens
from slicewright.columns import NO_COLUMNS, Columns
from slicewright.documents import load_requests, load_templates, load_topology, read_document
from slicewright.graphs.defaults import LinkDefaults
from slicewright.graphs.review import warnings_about
from slicewright.model.templates import BUILT_IN, Templates
from slicewright.model.topology import Topology
from slicewright.written_numbers import DecimalMark
from slicewright_producer.feeds.mapping import load_mapping
from slicewright_producer.importers.network import Defaults, load_defaults, read_graph, to_topology

if TYPE_CHECKING:
    from slicewright_producer.importers.series.dates import DateOrder


class Reading(NamedTuple):
    """What a file's meaning may depend on."""

    templates: Templates = BUILT_IN
    timezone: str = "UTC"
    date_order: "DateOrder | None" = None
    decimal: DecimalMark | None = None
    encoding: str | None = None
    columns: Columns = NO_COLUMNS


class Finding(NamedTuple):
    counts: dict[str, int]
    notes: tuple[str, ...] = ()


def check(path: Path, kind: str, reading: Reading) -> Finding:
    """Raises InputError."""
    return _CHECKS[kind](path, reading)


def _topology(path: Path, _: Reading) -> Finding:
    topology = load_topology(path)
    return Finding(_size(topology), tuple(warnings_about(topology)))


def _graph(path: Path, reading: Reading) -> Finding:
    """A missing speed is no fault of the file, since the defaults will supply it."""
    graph = read_graph([path], encoding=reading.encoding, decimal=reading.decimal)
    topology, _ = to_topology(graph, Defaults(link=LinkDefaults(bandwidth=0)))
    return Finding(_size(topology), ("make a topology of it with `slicewright topology import`",))


def _size(topology: Topology) -> dict[str, int]:
    return {"nodes": len(topology.nodes), "links": len(topology.links)}


def _series(path: Path, reading: Reading) -> Finding:
    from slicewright_producer.importers.series import read_series

    found = read_series(
        path,
        timezone=reading.timezone,
        date_order=reading.date_order,
        decimal=reading.decimal,
        encoding=reading.encoding,
    )
    counts = {"series": len(found.series), "samples": sum(len(one.values) for one in found.series)}
    return Finding(counts, tuple(found.notes))


def _telemetry(path: Path, _: Reading) -> Finding:
    from slicewright_producer.feeds.native import read_batch

    return Finding({"samples": len(read_batch(read_document(path), str(path)).samples)})


_CHECKS: dict[str, Callable[[Path, Reading], Finding]] = {
    "topology": _topology,
    "graph": _graph,
    "series": _series,
    "telemetry": _telemetry,
    "requests": lambda path, reading: Finding({"requests": len(load_requests(path, reading.templates))}),
    "templates": lambda path, _: Finding({"templates": len(load_templates(path))}),
    "mapping": lambda path, _: Finding({"rules": len(load_mapping(path).series)}),
    "defaults": lambda path, _: Finding({"rules": len(load_defaults(path).rules)}),
    "tokens": lambda path, _: Finding({"tokens": len(load_tokens(path))}),
}
