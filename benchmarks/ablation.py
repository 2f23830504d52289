"""What each stage of the `auto` engine buys: the same problems, solved with the stage and without it.

Run as `python -m benchmarks.ablation [TOPOLOGY ...] [--requests FILE] [--seconds S]`. Times are processor time.
"""

import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # Before NumPy loads.

import argparse
import random
import sys
from collections import defaultdict
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from functools import cache
from statistics import mean, median
from time import process_time
from typing import NamedTuple
from unittest.mock import patch

from rich.console import Console
from rich.table import Table

from benchmarks.placement import EXAMPLES, stream
from benchmarks.placement_networks import geometric
from slicewright.documents import load_requests, load_topology
from slicewright.model.request import Request
from slicewright.model.templates import parse_request
from slicewright.model.topology import Topology
from slicewright.planning.options import Options
from slicewright.planning.placement.auto.graph import metric_of
from slicewright.planning.placement.auto.solve import STAGES, Search
from slicewright.planning.placement.placer import solve
from slicewright.planning.placement.problem import Outcome, Problem

LARGE_REQUESTS, LARGE_FACTOR = 8, 15  # The stream itself seldom needs more than five hosts.


class Trial(NamedTuple):
    problem: Problem
    outcome: Outcome
    seconds: float

    @property
    def cost(self) -> float | None:
        """None if nothing was found, or if any embedding would do."""
        embedding = self.outcome.embedding
        return embedding.cost if embedding and self.outcome.status == "found" and not self.problem.first_fit else None

    @property
    def gap(self) -> float:
        """What is left unproved: nothing of a proved yes or no, and everything of a timeout."""
        return 1 - self.outcome.lower_bound / self.cost if self.cost else float(self.outcome.status == "timeout")


def problems_by_stage(topology: Topology, requests: Sequence[Request]) -> dict[str, list[Problem]]:
    """Books the requests in turn. A stage gets the problems on which it did any work: no other can depend on it."""
    worked: defaultdict[str, list[Problem]] = defaultdict(list)

    def watched(name: str) -> Callable[[Search], None]:
        stage = getattr(Search, name)

        def state(search: Search) -> tuple[float, float, bytes]:
            return search.best.effort, search.best.cost, search.bounds.tobytes()

        def run(search: Search) -> None:
            before = state(search)
            try:
                stage(search)
            finally:
                if state(search) != before and search.best.problem not in worked[name]:
                    worked[name].append(search.best.problem)

        return run

    with ExitStack() as patches:
        for name in STAGES:
            patches.enter_context(patch.object(Search, name, watched(name)))
        stream(topology, requests)
    return worked


def enlarged(request: Request) -> Request:
    document = request.document()
    users = {
        key: value * LARGE_FACTOR if key in ("n", "mean", "count") else value
        for key, value in document["users"].items()
    }
    return parse_request(document | {"users": users, "income": document["income"] * LARGE_FACTOR})


def trial(problem: Problem) -> Trial:
    metric_of.cache_clear()  # Or the second solve of a problem would find its distances ready.
    started = process_time()
    outcome = solve(problem, "auto", Options().time_limit)
    return Trial(problem, outcome, process_time() - started)


@cache
def with_all_stages(problem: Problem) -> Trial:
    return trial(problem)


def without(stage: str, problem: Problem) -> Trial:
    with patch.object(Search, stage, lambda search: None):
        return trial(problem)


def compared(stage: str, problems: Sequence[Problem], seconds: float) -> list[str]:
    """Solves the problems in a random order, both ways, until either way has taken `seconds`."""
    on: list[Trial] = []
    off: list[Trial] = []
    for problem in random.Random(0).sample(problems, len(problems)):
        on.append(with_all_stages(problem))
        off.append(without(stage, problem))
        if max(sum(each.seconds for each in trials) for trials in (on, off)) >= seconds:
            break
    dearer = [less.cost / full.cost - 1 for full, less in zip(on, off, strict=True) if full.cost and less.cost]
    return [
        f"{len(on)} of {len(problems)}",
        " → ".join(f"{median(each.seconds for each in trials) * 1e3:.1f}" for trials in (on, off)),
        " → ".join(f"{mean(each.seconds for each in trials) * 1e3:.1f}" for trials in (on, off)),
        f"{mean(dearer):+.2%}, {max(dearer):+.2%}" if dearer else "",
        " → ".join(f"{mean(each.gap for each in trials):.2%}" for trials in (on, off)),
        " → ".join(str(sum(each.outcome.status == "timeout" for each in trials)) for trials in (on, off)),
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("topologies", nargs="*", help="measured beside the networks of the placement benchmark")
    parser.add_argument("--only", action="store_true", help="leave out the networks of the placement benchmark")
    parser.add_argument("--requests", default=EXAMPLES / "requests-stream-200.json")
    parser.add_argument("--stages", nargs="+", choices=STAGES, default=STAGES, metavar="STAGE")
    parser.add_argument("--seconds", type=float, default=3, help="of solving each way, for each stage and network")
    arguments = parser.parse_args()
    requests = load_requests(arguments.requests)
    runs = [(load_topology(path), requests) for path in arguments.topologies]
    if not arguments.only:
        runs += [(load_topology(EXAMPLES / "fat-tree-1002.json"), requests), (geometric(754, extra=0.4), requests)]
        runs += [(geometric(200, extra=0.4, bandwidth=4), [enlarged(each) for each in requests[:LARGE_REQUESTS]])]
    for topology, asked in runs:
        worked = problems_by_stage(topology, asked)
        columns = "without", "sampled", "median ms", "mean ms", "cost: mean, worst", "mean gap", "timeouts"
        table = Table(*columns, title=topology.name, caption="With all stages → without this one.")
        for stage in arguments.stages:
            if worked[stage]:
                print(f"without {stage}", file=sys.stderr)
                table.add_row(stage, *compared(stage, worked[stage], arguments.seconds))
        Console(width=120).print(table)


if __name__ == "__main__":
    main()
