"""The `auto` engine on networks whose links have too little room for a slice's traffic.

Run as `python -m benchmarks.tight_links [TOPOLOGY ...] [--requests FILE] [--count N]`. The engine's limit and its times
are in processor time, so that other work on the machine changes little. The rival's cap is on the clock.
"""

import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # Before NumPy loads.

import argparse
import sys
from collections.abc import Sequence
from statistics import mean, median
from time import process_time
from unittest.mock import patch

from rich.console import Console
from rich.table import Table

from benchmarks import placement
from benchmarks.placement import EXAMPLES, PROVED, Decision, gap, reference, stream
from benchmarks.placement_networks import geometric
from slicewright.documents import load_requests, load_topology
from slicewright.model.request import Request
from slicewright.model.topology import Topology
from slicewright.planning.admission.decision import decide
from slicewright.planning.options import Options
from slicewright.planning.placement import deadline

SIZES = (50, 150, 400, 1000)
BANDWIDTH = 1 / 4  # Three links in four then have room for 0.5 or 1.8 Gbit/s, and most video slices send more.


def excess(decision: Decision, cap: float) -> float:
    """The cost above the best of the tightened MILP and of `auto` with another seed, each given `cap` seconds."""
    longer = decide(decision.snapshot, decision.request, Options(seed=1, time_limit=cap)).plan
    costs = [plan.cost for plan in (decision.plan, longer, reference([decision], cap)[0].plan) if plan.cost]
    return costs[0] / min(costs) - 1


def measured(topology: Topology, requests: Sequence[Request], cap: float) -> list[str]:
    with patch.object(deadline, "monotonic", process_time), patch.object(placement, "perf_counter", process_time):
        decisions = stream(topology, requests)
    accepted, seconds = [each for each in decisions if each.plan.cost], [each.seconds for each in decisions]
    above = [excess(each, cap) for each in accepted if gap(each) > PROVED]  # No other plan can be 1% too dear.
    return [
        topology.name or "",
        f"{len(accepted) - len(above)} of {len(accepted)}",
        f"{max(map(gap, accepted), default=0):.1%}",
        f"{sum(each > PROVED for each in above)}, worst {max(above, default=0):.1%}",
        str(sum(bool(each.plan.reason and each.plan.reason.code == "timeout") for each in decisions)),
        ", ".join(f"{figure(seconds) * 1e3:.0f}" for figure in (median, mean, max)),
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("topologies", nargs="*", help="measured in place of the generated networks")
    parser.add_argument("--requests", default=EXAMPLES / "requests-stream-200.json")
    parser.add_argument("--count", type=int, default=60, help="of requests, from the first")
    parser.add_argument("--cap", type=float, default=20, help="seconds for each rival of a plan that is not proved")
    arguments = parser.parse_args()
    requests = load_requests(arguments.requests)[: arguments.count]
    networks = [load_topology(path) for path in arguments.topologies]
    networks = networks or [geometric(size, extra=0.4, bandwidth=BANDWIDTH, seed=size) for size in SIZES]
    table = Table("network", "proved within 1%", "worst gap", "over 1% too dear", "timeouts", "ms: median, mean, most")
    for topology in networks:
        table.add_row(*(row := measured(topology, requests, arguments.cap)))
        print(*row, sep=" | ", file=sys.stderr)
    Console(width=120).print(table)


if __name__ == "__main__":
    main()
