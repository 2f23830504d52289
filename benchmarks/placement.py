"""The `auto` engine on a stream of requests, beside the reference MILPs on a sample of the same decisions.

Run as `python -m benchmarks.placement [--quick] [TOPOLOGY ...] [--requests FILE]`. Times are on the clock, because
the reference is capped by it, so the machine should be otherwise idle.
"""

import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # Before NumPy loads.

import argparse
import resource
import sys
from collections.abc import Sequence
from contextlib import nullcontext
from functools import partial
from pathlib import Path
from statistics import mean, median
from time import perf_counter
from typing import NamedTuple
from unittest.mock import patch

from rich.console import Console
from rich.table import Table

from benchmarks.placement_networks import geometric
from slicewright.documents import load_requests, load_topology
from slicewright.formats.networks.fat_tree import fat_tree
from slicewright.model.plan import Plan
from slicewright.model.request import Request
from slicewright.model.topology import Topology
from slicewright.planning.admission.decision import decide
from slicewright.planning.capacity.snapshot import Snapshot
from slicewright.planning.options import Options
from slicewright.planning.placement import milp
from slicewright.slices.slice import Slice

EXAMPLES = Path(__file__).parent.parent / "examples"
PROVED = 0.01
Row = tuple[str, str]  # What is measured, and the figure.


class Decision(NamedTuple):
    snapshot: Snapshot  # What it saw.
    request: Request
    plan: Plan
    seconds: float


def timed(snapshot: Snapshot, request: Request, options: Options) -> Decision:
    started = perf_counter()
    plan = decide(snapshot, request, options).plan
    return Decision(snapshot, request, plan, perf_counter() - started)


def stream(topology: Topology, requests: Sequence[Request]) -> list[Decision]:
    """Each accepted plan is booked before the next request."""
    print(f"auto on {topology.name}", file=sys.stderr)
    snapshot, decisions = Snapshot.empty(topology, 0), []
    for request in requests:
        decisions.append(timed(snapshot, request, Options()))
        snapshot = snapshot.plus(Slice.of(request, decisions[-1].plan).booking)
    return decisions


def gap(decision: Decision) -> float:
    plan = decision.plan
    return 1 - (plan.cost_lower_bound or 0) / plan.cost if plan.cost else 0.0


def reference(decisions: Sequence[Decision], cap: float, *, plain: bool = False) -> list[Decision]:
    """The same decisions by the MILP, each against the room that `auto` saw."""
    again = []
    with patch.object(milp, "solve_reference", partial(milp.solve_reference, plain=True)) if plain else nullcontext():
        for decision in decisions:
            print(f"{'plain' if plain else 'tightened'} reference on {decision.request.id}", file=sys.stderr)
            again.append(timed(decision.snapshot, decision.request, Options(engine="milp", time_limit=cap)))
    return again


def excesses(accepted: Sequence[Decision], rivals: Sequence[Decision]) -> list[float]:
    """Each plan's cost above the best known: its own, the reference's or, if it is not proved, other seeds'."""
    known = {rival.request.id: rival.plan.cost for rival in rivals}
    above = []
    for decision in accepted:
        seeds = (1, 2) if gap(decision) > PROVED / 10 else ()
        costs = [decide(decision.snapshot, decision.request, Options(seed=seed)).plan.cost for seed in seeds]
        own = decision.plan.cost or 0
        best = min(cost for cost in (own, known.get(decision.request.id), *costs) if cost is not None)
        above.append(own / best - 1 if best else 0.0)
    return above


def compared(decisions: list[Decision], samples: int, cap: float) -> list[Row]:
    step = max(len(decisions) // samples, 1)
    sample, ours = decisions[step // 2 :: step][:samples], [each.seconds for each in decisions]
    sampled = reference(sample, cap)
    rows: list[Row] = []
    for kind, rivals in (("plain", reference(sample, cap, plain=True)), ("tightened", sampled)):
        theirs = [min(each.seconds, cap) for each in rivals]
        for name, average in (("median", median), ("mean", mean)):
            ratio = average(theirs) / average(ours)
            figure = f"{average(ours) * 1e3:.1f} ms against {average(theirs):.1f} s: {ratio:,.0f}×"
            rows.append((f"{name} decision, {kind} MILP", figure))
    rows.append(("slowest decision", f"{max(ours):.2f} s"))
    if accepted := [each for each in decisions if each.plan.status == "accepted"]:
        # An even sample seldom holds the plans most likely to be beaten, so the least proved are solved too.
        doubtful = [each for each in sorted(accepted, key=gap)[-max(samples // 4, 1) :] if gap(each) > PROVED]
        above = excesses(accepted, [*sampled, *reference(doubtful, cap)])
        proved = sum(gap(each) <= PROVED for each in accepted) / len(accepted)
        rows += [
            ("cost above the best known, mean", f"{mean(above):.3%}"),
            ("cost above the best known, worst", f"{max(above):.3%}"),
            ("plans proved within 1%", f"{proved:.1%} of {len(accepted)} accepted"),
        ]
    return rows


def scaling(requests: Sequence[Request]) -> list[Row]:
    """Runs first, so that the process's peak memory is its own."""
    small, large = (
        median(each.seconds for each in stream(fat_tree(pods, radios=8, seed=1), requests)) for pods in (50, 500)
    )
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)
    return [
        ("median decision", f"{large * 1e3:.1f} ms: {large / small:.1f}× that at 1,002"),
        ("peak memory", f"{peak:.0f} MB"),
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("topologies", nargs="*", help="measured in place of the generated network of varied prices")
    parser.add_argument("--requests", default=EXAMPLES / "requests-stream-200.json")
    parser.add_argument("--quick", action="store_true", help="30 requests, and the reference capped at 5 s")
    arguments = parser.parse_args()
    requests = load_requests(arguments.requests)[: 30 if arguments.quick else None]
    others = [load_topology(path) for path in arguments.topologies] or [geometric(754, extra=0.4)]
    cap, samples = (5, 2) if arguments.quick else (20, 4)
    results = [("fat-tree-10002", scaling(requests))]
    tree = load_topology(EXAMPLES / "fat-tree-1002.json")
    results.append((tree.name, compared(stream(tree, requests), samples, cap)))
    results += [(each.name, compared(stream(each, requests), 2 * samples, cap)) for each in others]

    table = Table("network", "measure", "result")
    table.caption = (
        f"{len(requests)} requests. The reference solved {samples} on the fat tree and {2 * samples} elsewhere, "
        f"capped at {cap} s, so the ratios are rough and a capped solve understates them."
    )
    for name, rows in results:
        for cells in rows:
            table.add_row(name, *cells)
        table.add_section()
    Console(width=120).print(table)


if __name__ == "__main__":
    main()
