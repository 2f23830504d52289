"""The time of `failures`, and how near `upgrades` comes to trying every subset.

python -m benchmarks.studies failures [--nodes 100] [--slices 200] [--processes N]
python -m benchmarks.studies upgrades [--options 12] [--requests 12] [--seeds 20]

Beyond 14 options, `upgrades` is only timed.
"""

import argparse
import functools
import os
import random
import sys
import time
from pathlib import Path

from benchmarks.placement_networks import geometric
from slicewright.model.templates import BUILT_IN, parse_request
from slicewright.offline.processes import Processes, cores
from slicewright.planning.options import Options
from slicewright.planning.simulation.replay import Replay
from slicewright.planning.simulation.state import State
from slicewright.planning.studies import choice
from slicewright.planning.studies.failures import FailureStudy
from slicewright.slices.slice import Slice

sys.path.insert(0, str(Path(__file__).parent.parent))
from tests.planning.studies.cases import best_gain, purchase


def cpu_seconds():
    return sum(os.times()[:4])


def failures(given):
    rng, replay = (
        random.Random(0),
        Replay(State(geometric(given.nodes, extra=0.5), 1), Options(), "first-come", explained=False),
    )
    for number in range(10 * given.slices):
        if len(replay.state().live) == given.slices:
            break
        request = parse_request({"id": f"s{number}", "template": rng.choice(list(BUILT_IN))})
        request = request.with_users(max(round(request.headline_users * rng.uniform(0.2, 1) * given.size), 1))
        list(replay.run([Slice.asked(request)], [1]))
    cpu, wall = cpu_seconds(), time.monotonic()
    study = FailureStudy(replay.state(), Options())
    with Processes(study, given.processes, lambda: None) as pool:
        found = pool.map(study.losses())
    moved, degraded = (sum(len(getattr(each, field)) for each in found) for field in ("moved", "degraded"))
    print(f"{given.nodes} nodes, {len(study.state.live)} slices of {number} asked for")
    print(f"{len(found)} failures, {moved} slices moved, {degraded} degraded")
    print(f"{cpu_seconds() - cpu:.1f} s of CPU, {time.monotonic() - wall:.1f} s on {given.processes} processes")


def upgrades(given):
    print("| Seed | Gain | Share of the best | Replays | CPU seconds |\n|---|---|---|---|---|")
    for seed in range(given.first_seed, given.first_seed + given.seeds):
        study, budget = purchase(seed, given.options, given.requests)
        replay, prices, cpu = functools.cache(study), [each.price for each in study.upgrades], cpu_seconds()
        search = choice.Search(prices, budget, functools.partial(map, replay))
        if search.exhaustive:  # It is the search that is measured.
            search.exhaustive, search.expected = False, 2 * choice.EXHAUSTIVE
        gain = replay(search.best()).earnings - replay(choice.NOTHING).earnings
        spent, best = cpu_seconds() - cpu, best_gain(replay, prices, budget) if given.options <= 14 else 0
        share = f"{gain / best:.1%}" if best else "-"
        print(f"| {seed} | {gain:.0f} | {share} | {len(search.trials)} | {spent:.1f} |", flush=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("study", nargs="?", choices=("failures", "upgrades"), default="failures")
    for name, default in {
        "nodes": 100,
        "slices": 200,
        "options": 12,
        "requests": 12,
        "seeds": 20,
        "first-seed": 0,
    }.items():
        parser.add_argument(f"--{name}", type=int, default=default)
    parser.add_argument("--size", type=float, default=0.5, help="The most users of a slice, against its template's")
    parser.add_argument("--processes", type=int, default=cores())
    given = parser.parse_args()
    {"failures": failures, "upgrades": upgrades}[given.study](given)


if __name__ == "__main__":
    main()
