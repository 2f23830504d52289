"""Reads every public sample in ../shared as a user would, and plans on each imported network."""

import json
import subprocess
import sys
import tempfile
from collections.abc import Callable
from datetime import UTC, datetime
from pathlib import Path

import networkx as nx
import numpy as np

from slicewright.documents import load_topology
from slicewright_producer.importers.series import read_series

ROOT = Path(__file__).resolve().parent.parent
SHARED = ROOT.parent / "shared"
DEFAULTS = {
    "background": {"mean_fraction": "20%", "std_fraction": "5%"},
    "node": {"capacity": {"cpu": 32, "memory": "64 GB", "wireless": "10 Gbps"}, "fixed_cost": 50},
    "link": {"bandwidth": "10 Gbps"},
    "rules": [{"match": {"Internal": 0}, "node": {"capacity": {}}}],
}
# What each made-up export holds in its first column.
MADE_START = datetime(2026, 3, 5, 10, tzinfo=UTC).timestamp()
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


def main() -> int:
    checks: dict[str, Callable[[Path], str]] = {
        "topologies/*.g*ml": check_network,
        "exports/*": check_series,
        "traces/*": check_series,
    }
    faults = 0
    for pattern, check in checks.items():
        if not (paths := sorted((SHARED / "data").glob(pattern))):
            print(f"FAULT nothing matches {SHARED / 'data' / pattern}")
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
