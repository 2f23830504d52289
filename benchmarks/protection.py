"""Slices with `survives`: the time and cost of a decision, beside another commit, and what each stage buys.

Run as `python -m benchmarks.protection [TOPOLOGY ...] [--baseline REV] [--ablation]`. Each request meets an empty
network, so every planner gets the same problems.
"""

import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # Before NumPy loads.

import argparse
import json
import random
import subprocess
import sys
from statistics import mean, median
from unittest.mock import patch

from benchmarks.placement_networks import geometric
from benchmarks.service import unpacked
from slicewright import plan
from slicewright.documents import load_topology
from slicewright.model.templates import BUILT_IN
from slicewright.planning.placement.survival.search import STAGES
from slicewright_producer.cli.common import print_table

# It uses only released names, so that it runs in any commit.
_DECIDE = """
import json, sys, slicewright
cases = json.load(sys.stdin)
print(json.dumps([slicewright.plan(*case).plans[0].document() for case in [cases[0], *cases]][1:]))
"""


def chains(topology):
    return [
        (topology, {"id": "a", "template": template, "survives": survives, "income": 1e6})
        for template in BUILT_IN
        for survives in ("node", "link")
    ]


def lines(topology, count=6):
    """Between random nodes, in both directions, of 1 to 8 units."""
    draw, names, cases = random.Random(0), [node["id"] for node in topology["nodes"]], []
    for index in range(count):
        functions = [{"name": end, "nodes": [node]} for end, node in zip("ab", draw.sample(names, 2), strict=True)]
        load = {"instance": 0.1, "per_user": {"mean": 0.1, "std": 0}}
        request = {"id": "a", "income": 1e6, "success_probability": 0.99, "users": draw.randint(1, 8)}
        request |= {"functions": functions, "links": [{"source": a, "target": b, **load} for a, b in ("ab", "ba")]}
        cases.append((topology, request | {"survives": ("node", "link")[index % 2], "allow_single_points": True}))
    return cases


def decided(cases):
    return [plan(*case).plans[0].document() for case in [cases[0], *cases]][1:]


def decided_in(env, cases):
    command = [sys.executable, "-P", "-c", _DECIDE]
    done = subprocess.run(
        command, input=json.dumps(cases), env=os.environ | env, stdout=subprocess.PIPE, text=True, check=True
    )
    return json.loads(done.stdout)


def figures(plans, others):
    """Costs are compared where both were accepted."""
    seconds, accepted = [each["solve_seconds"] for each in plans], [each for each in plans if each.get("cost")]
    pairs = [(a["cost"], b["cost"]) for a, b in zip(plans, others, strict=True) if a.get("cost") and b.get("cost")]
    more = [mine / theirs - 1 for mine, theirs in pairs] or [0]
    gaps = [1 - each["cost_lower_bound"] / each["cost"] for each in accepted] or [0]
    timeouts = sum(each.get("reason", {}).get("code") == "timeout" for each in plans)
    times = (round(figure(seconds) * 1e3) for figure in (median, mean, max))
    return [
        f"{len(accepted)} of {len(plans)}",
        timeouts,
        *times,
        f"{mean(more):+.2%}",
        f"{max(more):+.1%}",
        f"{mean(gaps):.1%}",
    ]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("topologies", nargs="*", help="measured in place of the generated backbones")
    parser.add_argument("--baseline", metavar="REV", help="compare with this commit")
    parser.add_argument("--ablation", action="store_true", help="leave out one stage at a time")
    parser.add_argument("--seed", type=int, default=0, help="of the generated backbones")
    arguments = parser.parse_args()
    sizes = enumerate((20, 50, 50, 50, 150), 10 * arguments.seed)
    networks = [*map(load_topology, arguments.topologies)] or [geometric(size, 0.6, seed=seed) for seed, size in sizes]
    cases = [case for network in networks for case in chains(network.document())]
    rows, plans = [], decided(cases)
    if arguments.baseline:
        with unpacked(arguments.baseline) as env:
            earlier = decided_in(env, cases)
        rows += [[arguments.baseline, *figures(earlier, earlier)], ["this tree", *figures(plans, earlier)]]
    else:
        rows.append(["chains", *figures(plans, plans)])
    for stage in [*STAGES] if arguments.ablation else ():
        with patch.dict(STAGES, {name: share for name, share in STAGES.items() if name != stage}, clear=True):
            rows.append([f"without {stage}", *figures(decided(cases), plans)])
    found = decided([case for network in networks for case in lines(network.document())])
    rows.append(["lines", *figures(found, found)])
    columns = ("planner", "accepted", "timeouts", "median ms", "mean ms", "most ms", "cost", "worst", "proved gap")
    print_table(columns, rows, "Protected slices")


if __name__ == "__main__":
    main()
