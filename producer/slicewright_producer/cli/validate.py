"""Checking files, and schemas with which editors can check them."""

from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from slicewright.model.errors import InputError
from slicewright_producer.cli.common import AsJson, example, note, print_json
from slicewright_producer.cli.table_options import Column, DateOrder, Decimal, Encoding, SameTime, series_options

if TYPE_CHECKING:
    from slicewright_producer.validation.checks import Reading

app = typer.Typer()
topology = typer.Typer()

Files = Annotated[list[Path], typer.Argument(help="The files; - is standard input.")]


class Kind(StrEnum):
    topology = "topology"
    requests = "requests"
    templates = "templates"
    telemetry = "telemetry"
    mapping = "mapping"
    defaults = "defaults"
    tokens = "tokens"
    profiles = "profiles"
    upgrades = "upgrades"
    export = "export"
    series = "series"
    graph = "graph"


@app.command(epilog=example("validate network.yaml requests.json load.csv", "validate --kind tokens secrets.yaml"))
def validate(
    files: Files,
    kind: Annotated[Kind | None, typer.Option(help="Detected when left out.")] = None,
    templates: Annotated[Path | None, typer.Option(help="Further templates that requests may name.")] = None,
    timezone: Annotated[
        str | None, typer.Option(help="For times that name no zone; in a series, UTC if left out.")
    ] = None,
    date_order: DateOrder = None,
    decimal: Decimal = None,
    encoding: Encoding = None,
    column: Column = None,
    same_time: SameTime = None,
    as_json: AsJson = False,
) -> None:
    """Check files of any kind, without a service. Exits with 2 if one is faulty."""
    from slicewright.documents import load_templates
    from slicewright.model.templates import BUILT_IN
    from slicewright_producer.validation.checks import Reading

    known = {**BUILT_IN, **(load_templates(templates) if templates else {})}
    table = series_options("", date_order, decimal, encoding, column, same_time)._replace(timezone=timezone or None)
    _report(files, kind, Reading(known, table), as_json)


@topology.command("validate", epilog=example("topology validate network.yaml"))
def validate_topology(files: Files, as_json: AsJson = False) -> None:
    """Check topology files, and warn about islands and implausible amounts."""
    from slicewright_producer.validation.checks import Reading

    _report(files, Kind.topology, Reading(), as_json)


@app.command(epilog=example("schema topology > topology.schema.json"))
def schema(kind: Annotated[Kind, typer.Argument(help="Any kind that is written in JSON or YAML.")]) -> None:
    """Print a JSON Schema, for completion and checks in an editor.

    Point the editor at it with a "$schema" key in JSON, or in YAML with a first line of
    `# yaml-language-server: $schema=topology.schema.json`.
    """
    from slicewright_producer.validation.schemas import schema_of

    if kind == Kind.export:
        raise InputError("an export is not edited, and has no schema; use `slicewright validate`")
    if kind in (Kind.series, Kind.graph):
        raise InputError(f"{kind} files are in other programs' formats and have no schema; use `slicewright validate`")
    print_json(schema_of(kind))


def _report(files: list[Path], kind: Kind | None, reading: "Reading", as_json: bool) -> None:
    results = [_checked(path, kind, reading) for path in files]
    _compare_with_topologies(results)
    for result in results:
        if not result["valid"]:
            note(f"error: {result['error']}")
        elif not as_json:
            counts = ", ".join(f"{name}: {count:,}" for name, count in result["counts"].items())
            print(f"{result['file']}: valid {result['kind']} ({counts})", flush=True)
            for remark in result["notes"]:
                note(f"note: {result['file']}: {remark}")
    if as_json:
        print_json({"files": results})
    if not all(result["valid"] for result in results):
        raise typer.Exit(2)


def _compare_with_topologies(results: list[dict[str, Any]]) -> None:
    from slicewright_producer.validation.checks import misplaced_options, unknown_nodes, unmatched_resources

    found = [(result, result.pop("finding")) for result in results if result["valid"]]
    topologies = [each.topology for _, each in found if each.topology]
    offered = frozenset().union(*(each.resources for _, each in found if each.topology)) if topologies else None
    known = frozenset().union(*(each.nodes for _, each in found if each.topology))
    asked = frozenset().union(*(each.resources for result, each in found if result["kind"] == Kind.requests))
    for result, each in found:
        if result["kind"] == Kind.requests:
            result["notes"] += tuple(unmatched_resources(each.resources, offered))
            result["notes"] += tuple(unknown_nodes(each.nodes, known) if known else ())
        elif each.options and topologies:  # They are for one network, so the best match counts.
            fewest = min((misplaced_options(each.options, one, asked) for one in topologies), key=len)
            result["notes"] += tuple(fewest)


def _checked(path: Path, kind: str | None, reading: "Reading") -> dict[str, Any]:
    from slicewright.formats.kinds import detect_kind
    from slicewright_producer.validation.checks import check

    try:
        kind = kind or detect_kind(path, reading.table.encoding, reading.table.columns)
        finding = check(path, kind, reading)
        outcome = {"valid": True, "counts": finding.counts, "notes": finding.notes, "finding": finding}
    except InputError as error:
        outcome = {"valid": False, "error": str(error), "fields": [fault._asdict() for fault in error.errors]}
    return {"file": str(path), "kind": kind, **outcome}
