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
from itertools import chain
from statistics import mean, median
from unittest.mock import patch

from benchmarks.placement_networks import geometric
from benchmarks.service import unpacked
from slicewright import plan
from slicewright.documents import load_topology
from slicewright.model.templates import BUILT_IN
from slicewright.planning.placement.survival.bounds import Floor
from slicewright.planning.placement.survival.search import STAGES
from slicewright_producer.cli.common import print_table

# It uses only released names, so that it runs in any commit.
_DECIDE = """
import json, sys, slicewright
cases = json.load(sys.stdin)
print(json.dumps([slicewright.plan(*case).plans[0].document() for case in [cases[0], *cases]][1:]))
"""


def chains(topology, **fields):
    return [
        (topology, {"id": "a", "template": template, "survives": survives, "income": 1e6, **fields})
        for template in BUILT_IN
        for survives in ("node", "link")
    ]


def lines(topology, losses=("node", "link") * 3, **fields):
    """Between random nodes, in both directions, of 1 to 8 units."""
    draw, names, cases = random.Random(0), [node["id"] for node in topology["nodes"]], []
    for survives in losses:
        functions = [{"name": end, "nodes": [node]} for end, node in zip("ab", draw.sample(names, 2), strict=True)]
        load = {"instance": 0.1, "per_user": {"mean": 0.1, "std": 0}}
        request = {"id": "a", "income": 1e6, "success_probability": 0.99, "users": draw.randint(1, 8)}
        request |= {"functions": functions, "links": [{"source": a, "target": b, **load} for a, b in ("ab", "ba")]}
        cases.append((topology, request | {"survives": survives, "allow_single_points": True, **fields}))
    return cases


def with_ducts(topology):
    """At every third node, two links leave in one duct."""
    draw, links = random.Random(0), [dict(link) for link in topology["links"]]
    for node in topology["nodes"][::3]:
        if len(there := [link for link in links if node["id"] in (link["source"], link["target"])]) > 2:
            for link in draw.sample(there, 2):
                link["risk_groups"] = [*link.get("risk_groups", ()), f"duct-{node['id']}"]
    return topology | {"links": links}


def thinned(topology):
    return topology | {"links": [link | {"bandwidth": link["bandwidth"] / 16} for link in topology["links"]]}


def from_cells(topology, *, tails=False):
    """Each chain's radio is confined to one cell. With `tails`, that has one link and no single point is allowed."""
    draw, cases = random.Random(0), chains(topology, allow_single_points=not tails)
    cells = [node["id"] for node in topology["nodes"] if node["capacity"].get("wireless")]
    ends = [link[end] for link in topology["links"] for end in ("source", "target")]
    cells = [cell for cell in cells if tails and ends.count(cell) == 1] or cells
    for _, request in cases:
        functions, cell = BUILT_IN[request["template"]]["functions"], {"nodes": [draw.choice(cells)]}
        request["functions"] = [each | cell if "wireless" in each["instance"] else each for each in functions]
    return cases


KINDS = {
    "chains": chains,
    "chains, ducts": lambda topology: chains(with_ducts(topology)),
    "chains, 4 ms": lambda topology: chains(topology, max_delay_ms=4),
    "from a cell": from_cells,
    "lines": lines,
    "lines, ducts": lambda topology: lines(with_ducts(topology)),
    "lines, 12 ms": lambda topology: lines(topology, max_delay_ms=12),
    "lines, thin, no single points": lambda topology: lines(
        thinned(with_ducts(topology)), ["link"] * 12, allow_single_points=False
    ),
    "from a cell, no single points": lambda topology: from_cells(topology, tails=True),
}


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


def ablations():
    """By name, a context that leaves one part of the search out."""
    for stage in [*STAGES]:
        yield stage, patch.dict(STAGES, {name: share for name, share in STAGES.items() if name != stage}, clear=True)
    yield "the bound by counting", patch.multiple(Floor, with_spares=lambda f, _: f.plain, least=lambda f: f.plain)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("topologies", nargs="*", help="measured in place of the generated backbones")
    parser.add_argument("--baseline", metavar="REV", help="compare with this commit")
    parser.add_argument("--ablation", action="store_true", help="leave out one stage at a time, on smaller backbones")
    parser.add_argument("--seed", type=int, default=0, help="of the generated backbones")
    arguments = parser.parse_args()
    sizes = enumerate((12, 20, 70) if arguments.ablation else (20, 50, 50, 50, 150), 10 * arguments.seed)
    networks = [*map(load_topology, arguments.topologies)] or [geometric(size, 0.6, seed=seed) for seed, size in sizes]
    cases = {kind: [case for each in networks for case in of(each.document())] for kind, of in KINDS.items()}
    plans = {kind: decided(each) for kind, each in cases.items()}
    rows = [[kind, *figures(each, each)] for kind, each in plans.items()]
    if arguments.baseline:
        with unpacked(arguments.baseline) as env:
            earlier = decided_in(env, cases["chains"])
        rows[:1] = [
            [f"chains, {arguments.baseline}", *figures(earlier, earlier)],
            ["chains", *figures(plans["chains"], earlier)],
        ]
    if arguments.ablation:
        all_cases, all_plans = ([*chain(*each.values())] for each in (cases, plans))
        rows.append(["all", *figures(all_plans, all_plans)])
        for name, left_out in ablations():
            with left_out:
                rows.append([f"without {name}", *figures(decided(all_cases), all_plans)])
    columns = ("cases", "accepted", "timeouts", "median ms", "mean ms", "most ms", "cost", "worst", "proved gap")
    print_table(columns, rows, "Protected slices")


if __name__ == "__main__":
    main()
