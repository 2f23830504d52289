"""What priced admission earns against first-come and the hindsight bound, and the CPU time of each beside `plan`.

python benchmarks/market.py NETWORK [REQUESTS ...]

Without files of requests it generates markets at half, once and twice what the network holds.
"""

import argparse
import itertools
import time

import slicewright
from slicewright.planning.sizing import copies


def timed(function, *arguments, **options):
    for cached in vars(copies).values():  # Or only the first run would pay for sizing.
        getattr(cached, "cache_clear", lambda: None)()
    started = time.process_time()
    return function(*arguments, **options).summary, time.process_time() - started


def markets(given):
    yield from ((path, path) for path in given.files)
    for load, cycle, seed in () if given.files else itertools.product(given.loads, given.cycles, given.seeds):
        requests = slicewright.generate(given.network, given.requests, load=load, daily_cycle=cycle, seed=seed)
        yield f"load {load:g}, daily cycle {cycle:g}, seed {seed}", requests


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("network")
    parser.add_argument("files", nargs="*")
    parser.add_argument("--requests", type=int, default=1000)
    parser.add_argument("--loads", type=float, nargs="+", default=[0.5, 1, 2])
    parser.add_argument("--cycles", type=float, nargs="+", default=[0, 0.8])
    parser.add_argument("--seeds", type=int, nargs="+", default=[1, 2])
    parser.add_argument("--time-limit", type=float)
    parser.add_argument("--no-plan", action="store_true", help="Do not time `plan` as well")
    given = parser.parse_args()
    print(
        "| Market | Priced against first-come | Share of the bound: first-come, priced | CPU seconds: those, `plan` |"
    )
    print("|---|---|---|---|")
    for name, requests in markets(given):
        shared = {"topology": given.network, "requests": requests, "time_limit": given.time_limit}
        runs = [timed(slicewright.simulate, admission=how, **shared) for how in ("first-come", "priced")]
        plain, priced = (summary for summary, _ in runs)
        runs += [] if given.no_plan else [timed(slicewright.plan, **shared)]
        shares = ", ".join(f"{each.earnings / each.earnings_upper_bound:.0%}" for each in (plain, priced))
        seconds = ", ".join(f"{spent:.1f}" for _, spent in runs)
        print(f"| {name} | {priced.earnings / plain.earnings:.3f}× | {shares} | {seconds} |", flush=True)


if __name__ == "__main__":
    main()
