"""Importing and generating topologies."""

import sys
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from slicewright_producer.cli import validate
from slicewright_producer.cli.common import AsJson, example, note
from slicewright_producer.cli.table_options import Column, Decimal, Encoding

if TYPE_CHECKING:
    from slicewright.model.topology import Topology

app = typer.Typer()
topology = typer.Typer(
    help="Show, change, import or generate the network.", epilog=example("topology show"), no_args_is_help=True
)
app.add_typer(topology, name="topology")
app.add_typer(validate.app)
topology.add_typer(validate.topology)

Output = Annotated[Path | None, typer.Option("--output", "-o", help="Write to this file, not to standard output.")]


class Ids(StrEnum):
    auto = "auto"
    id = "id"
    label = "label"


class BandwidthUnit(StrEnum):
    bps = "bps"
    kbps = "kbps"
    mbps = "Mbps"
    gbps = "Gbps"


@topology.command(
    "import",
    epilog=example(
        "topology import backbone.graphml --defaults defaults.yaml -o network.yaml",
        "topology import nodes.csv links.csv --json",
        "topology import sites.xlsx --column id=Code --column 'memory[MiB]=RAM'",
    ),
)
def import_topology(
    files: Annotated[list[Path], typer.Argument(help="One graph file or workbook, or files of nodes and of links.")],
    defaults: Annotated[Path | None, typer.Option(help="Supplies what the files lack: {node, link, rules}.")] = None,
    ids: Annotated[Ids, typer.Option(help="What names a node; auto prefers labels to serial numbers.")] = Ids.auto,
    bandwidth_unit: Annotated[
        BandwidthUnit | None, typer.Option(help="For link speeds that name no unit.", case_sensitive=False)
    ] = None,
    both_ways: Annotated[bool, typer.Option("--both-ways", help="Let one-way links carry both directions.")] = False,
    decimal: Decimal = None,
    encoding: Encoding = None,
    column: Column = None,
    output: Output = None,
    as_json: AsJson = False,
) -> None:
    """Make a topology from GraphML, GML, node-link JSON, SNDlib, CSV, .xlsx, NetBox's exports or Kubernetes nodes.

    Parallel links are merged and self-loops dropped. What was filled in or changed is said on standard error.
    """
    from slicewright.formats.networks.convert import to_topology
    from slicewright.formats.networks.defaults import load_defaults
    from slicewright.formats.networks.reader import read_graph
    from slicewright.formats.tables import Columns

    network, notes = to_topology(
        read_graph(files, encoding=encoding, decimal=decimal.value if decimal else None, columns=Columns.parse(column)),
        load_defaults(defaults) if defaults else None,
        naming=ids.value,
        bandwidth_unit=bandwidth_unit,
        both_ways=both_ways,
    )
    for remark in notes:
        note(f"note: {remark}")
    _write(network, output, as_json)


@topology.command(epilog=example("topology generate --pods 50 --radios 8 --seed 1 -o fat-tree-1002.yaml"))
def generate(
    pods: Annotated[int, typer.Option(min=1, help="Groups of regional and edge nodes.")] = 2,
    radios: Annotated[int, typer.Option(min=1, help="Radio nodes under each edge node.")] = 2,
    width: Annotated[int, typer.Option(min=1, help="Central nodes, and regional and edge nodes in each pod.")] = 2,
    seed: Annotated[int | None, typer.Option(help="Give each node its own random background load.")] = None,
    name: Annotated[str | None, typer.Option(help="The network's name.")] = None,
    output: Output = None,
    as_json: AsJson = False,
) -> None:
    """Make a fat tree of width + pods × width × (2 + radios) nodes."""
    from slicewright.formats.networks.fat_tree import fat_tree

    _write(fat_tree(pods, radios, width=width, seed=seed, name=name), output, as_json)


def _write(network: "Topology", output: Path | None, as_json: bool) -> None:
    from slicewright.formats.networks.writing import to_json, to_yaml

    # UTF-8 whatever the terminal's encoding, so that redirected output can be read back.
    data = (to_json if as_json or (output and output.suffix.lower() == ".json") else to_yaml)(network).encode()
    if output:
        output.write_bytes(data)
    else:
        sys.stdout.buffer.write(data)
        sys.stdout.buffer.flush()
    note(f"{network.name}: {len(network.nodes):,} nodes and {len(network.links):,} links")
