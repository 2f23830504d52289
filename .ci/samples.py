"""Reads every public sample in ../shared, or the folder given, as a user would, and plans on each imported network."""

import json
import re
import subprocess
import sys
import tempfile
from collections.abc import Callable
from datetime import UTC, datetime
from pathlib import Path

import networkx as nx
import numpy as np

from slicewright.documents import load_requests, load_topology
from slicewright.formats.networks.convert import to_topology
from slicewright.formats.networks.defaults import Defaults
from slicewright.formats.networks.reader import read_graph
from slicewright.formats.series.reader import read_series
from slicewright.model.errors import InputError
from slicewright.model.topology import Topology

ROOT = Path(__file__).resolve().parent.parent
SHARED = Path(sys.argv[1]).resolve() if sys.argv[1:] else ROOT.parent / "shared"
CASES = SHARED / "cases"
DEFAULTS = {
    "background": {"mean_fraction": "20%", "std_fraction": "5%"},
    "node": {"capacity": {"cpu": 32, "memory": "64 GB", "wireless": "10 Gbps"}, "fixed_cost": 50},
    "link": {"bandwidth": "10 Gbps"},
    "rules": [{"match": {"Internal": 0}, "node": {"capacity": {}}}],
}
# What each made-up export holds in its first column.
MADE_START = datetime(2026, 3, 5, 10, tzinfo=UTC).timestamp()
HOURS = [f"2026-03-05 {hour}:00" for hour in (10, 11, 12)]
MADE_TIMES, MADE_VALUES = [MADE_START + 300 * step for step in range(3)], [0.5, 1.5, 2.5]


class SampleError(Exception):
    pass


def require(holds: object, fault: str) -> None:
    if not holds:
        raise SampleError(fault)


def run(*arguments: object) -> str:
    done = subprocess.run([sys.executable, *map(str, arguments)], capture_output=True, encoding="utf-8")
    require(done.returncode == 0, f"exit {done.returncode}: {done.stderr}{done.stdout[-2000:]}")
    return done.stdout


def slicewright(*arguments: object) -> str:
    return run("-m", "slicewright_producer", *arguments)


def check_network(path: Path) -> str:
    requests = ROOT / "examples" / "requests-mix-2.json"
    with tempfile.TemporaryDirectory() as folder:
        defaults, network, plans = (Path(folder, f"{name}.json") for name in ("defaults", "network", "plans"))
        defaults.write_text(json.dumps(DEFAULTS))
        slicewright("topology", "import", path, "--defaults", defaults, "--output", network)
        topology = load_topology(network)
        plans.write_text(answer := slicewright("plan", network, requests, "--json"), encoding="utf-8")
        run(SHARED / "tools" / "verify_plans.py", network, requests, plans)
    # NetworkX reads the GraphML twin of each file, as a second opinion on its shape.
    twin = nx.Graph(nx.read_graphml(path.with_suffix(".graphml")))
    size, expected = (len(topology.nodes), len(topology.links)), (len(twin), twin.size() - nx.number_of_selfloops(twin))
    require(size == expected, f"has {size} nodes and links, but NetworkX finds {expected}")
    summary = json.loads(answer)["summary"]
    require(summary["accepted"] == summary["requests"], f"an empty network refused a slice: {answer}")
    return f"{size[0]} nodes, {size[1]} links, {summary['accepted']} slices placed"


def check_series(path: Path) -> str:
    series = read_series(path).series
    require(bool(series) != ("empty" in path.name), f"holds {len(series)} series")
    for one in series:
        require(np.isfinite(one.values).all() and (np.diff(one.times) > 0).all(), f"{one.name} is not tidy")
    if path.name.startswith("made_"):
        times, values = series[0].times.tolist(), series[0].values.round(9).tolist()
        require((times, values) == (MADE_TIMES, MADE_VALUES), f"read as {values} at {times}")
    return f"{len(series)} series, {sum(len(one.values) for one in series):,} samples"


def imported(*names: str) -> tuple[Topology, str]:
    """A network of the cases, and the notes on it."""
    graph = read_graph([CASES / "networks" / name for name in names])
    topology, notes = to_topology(graph, Defaults.model_validate({"link": {"bandwidth": 7}}))
    return topology, "\n".join(notes)


def links_of(*names: str) -> list[tuple[float, float, bool]]:
    return [(round(link.bandwidth, 3), link.delay_ms, link.drained) for link in imported(*names)[0].links]


def nodes_of(*names: str) -> dict[str, tuple[list[float], bool]]:
    nodes = imported(*names)[0].nodes
    return {node.id: ([round(amount, 2) for amount in node.capacity.values()], node.drained) for node in nodes}


def means_of(name: str) -> list[float]:
    return [round(float(one.values.mean()), 9) for one in read_series(CASES / "series" / name).series]


def times_of(name: str) -> list[str]:
    (series,) = read_series(CASES / "series" / name).series
    return [f"{datetime.fromtimestamp(time, UTC):%F %R}" for time in series.times]


INVENTORY, CLUSTER = ("inventory-devices.csv", "inventory-cables.csv"), ("cluster-nodes.json", "cluster-links.csv")
# How to read each case, and the right result or a pattern for it.
RIGHT: dict[str, tuple[Callable[[Path], object], object]] = {
    "unit-columns.csv": (lambda path: links_of(path.name), [(0.1, 0.004, False), (10, 0.2, False)]),
    "bare-memory.csv": (lambda path: imported(path.name)[1], r"looks like MiB.*memory \(MiB\)"),
    "link-labels.gml": (
        lambda path: links_of(path.name),
        [(0.01, 0, False), (39.813, 0, False), (4.311, 0, False), (10, 0, True)],
    ),
    "inventory-cables.csv": (lambda _: links_of(*INVENTORY), [(7, 0.004, False), (7, 0.02, True)]),
    "inventory-devices.csv": (
        lambda _: nodes_of(*INVENTORY),
        {"mill-sw1": ([], False), "quay-sw1": ([], False), "tower-sw1": ([], True)},
    ),
    "cluster-links.csv": (lambda _: links_of(*CLUSTER), [(25, 0, False)]),
    "cluster-nodes.json": (
        lambda _: nodes_of(*CLUSTER),
        {"mill": ([7.91, 32.21, 110, 1], False), "quay": ([4, 16.11, 110], True)},
    ),
    "start-as-digits.yaml": (load_requests, "^refused: .*zone"),
    "thousands-dot.yaml": (load_requests, "^refused: .*1,?000"),
    "as-typed.yaml": (
        lambda path: load_requests(path)[0].model_dump_json(),
        r"(?=.*\b400\b)(?=.*0\.999\b)(?=.*T17:00:00Z)",
    ),
    "order-book.csv": (lambda path: len(load_requests(path)), 2),
    "numeric-id.csv": (lambda path: means_of(path.name), [1.5, 0.2]),
    "per-processor.csv": (lambda path: len(means_of(path.name)), 4),
    "date-and-hour.csv": (lambda path: times_of(path.name), HOURS),
    "compact-hours.csv": (lambda path: times_of(path.name), HOURS),
}


def check_case(path: Path) -> str:
    """Each of the files that were once refused or misread."""
    require(path.name in RIGHT, "has no check yet")
    read, expected = RIGHT[path.name]
    try:
        found = read(path)
    except InputError as error:
        found = f"refused: {error}"
    is_right = re.search(expected, str(found)) if isinstance(expected, str) else found == expected
    require(is_right, f"expected {expected}, found {found}")
    return f"{found!s:.100}"


def main() -> int:
    checks: dict[str, Callable[[Path], str]] = {
        "data/topologies/*.g*ml": check_network,
        "data/exports/*": check_series,
        "data/traces/*": check_series,
        "cases/*/*": check_case,
    }
    faults = 0
    for pattern, check in checks.items():
        if not (paths := sorted(SHARED.glob(pattern))):
            print(f"FAULT nothing matches {SHARED / pattern}")
            faults += 1
        for path in paths:
            try:
                print(f"ok    {path.name}: {check(path)}", flush=True)
            except SampleError as fault:
                print(f"FAULT {path.name}: {fault}", flush=True)
                faults += 1
    return 1 if faults else 0


if __name__ == "__main__":
    sys.exit(main())
