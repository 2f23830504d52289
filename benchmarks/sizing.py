"""How long sizing takes, beside SciPy's multivariate normal CDF called for each user count.

Run as `python -m benchmarks.sizing`. Times are CPU time on one thread, with nothing remembered from earlier calls.
"""

import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # Before NumPy loads.

import statistics
import time
from itertools import product
from typing import Any

import numpy as np
from scipy import stats

from slicewright.model.request import Request
from slicewright.model.templates import parse_request
from slicewright.planning.sizing.branching import pattern_of
from slicewright.planning.sizing.copies import size
from slicewright.planning.sizing.counts import tabulate
from slicewright.planning.sizing.demand import Aggregate, Demand
from slicewright.planning.sizing.sized_chain import per_copy

DEMANDS = 15  # Of the surveillance template.
BASELINE_COUNTS = 2
USERS = {
    "300 users": {"distribution": "binomial", "n": 300, "p": 0.9},
    "a million users": {"distribution": "poisson", "mean": 1_000_000},
}
PROMISES = (0.9, 0.99999)


def random_matrix(rank: int) -> list[list[float]]:
    rows = np.random.default_rng(0).normal(size=(DEMANDS, rank))
    rows /= np.linalg.norm(rows, axis=1, keepdims=True)
    return (rows @ rows.T).clip(-1, 1).tolist()


# The correlations to try, and how often each timing is repeated.
CORRELATIONS: dict[str, tuple[list[Any], int]] = {
    "one number": ([0.5, 0.85, 0, 1, -0.05], 5),
    "15×15 matrix": ([random_matrix(30), random_matrix(3)], 1),
}


def sizing_seconds(request: Request, repeats: int) -> float:
    """To find γ_s and the fewest copies."""
    arguments = (Demand.of(request), per_copy(request, pattern_of(request)), request.success_probability)
    times = []
    for _ in range(repeats):
        size.cache_clear()
        started = time.process_time()
        size(*arguments)
        times.append(time.process_time() - started)
    return statistics.median(times)


def baseline_seconds(request: Request) -> float:
    """To try a single γ with SciPy at its default accuracy, scaled up from a few of the counts that matter."""
    demand = Demand.of(request)
    box = Aggregate(demand).box(stats.norm.ppf(request.success_probability) + 0.5)
    matrix = np.broadcast_to(demand.resource_correlation, (DEMANDS, DEMANDS)).copy()
    np.fill_diagonal(matrix, 1)
    table = tabulate(demand.users)
    counts = table.values[table.mass > 1e-3 * (1 - request.success_probability) * table.mass.max()]
    law = stats.multivariate_normal(cov=matrix, allow_singular=True, seed=0)
    started = time.process_time()
    for count in np.quantile(counts, (np.arange(BASELINE_COUNTS) + 0.5) / BASELINE_COUNTS):
        law.cdf((box - count * np.array(demand.means)) / (count * np.array(demand.stds)))
    return (time.process_time() - started) / BASELINE_COUNTS * len(counts)


def main() -> None:
    print("| correlation | users | promise | median | slowest | SciPy, one γ (extrapolated) |")
    print("|---|---|---|---|---|---|")
    for (kind, (correlations, repeats)), users, promise in product(CORRELATIONS.items(), USERS, PROMISES):
        fields = {"id": "sized", "template": "surveillance", "users": USERS[users], "success_probability": promise}
        requests = [
            parse_request(fields | {"resource_correlation": resources, "user_correlation": between_users})
            for resources, between_users in product(correlations, (1, 1e-4, 0))
        ]
        times = [sizing_seconds(request, repeats) for request in requests]
        print(
            f"| {kind} | {users} | {promise} | {statistics.median(times) * 1e3:.1f} ms | {max(times) * 1e3:.1f} ms "
            f"| {baseline_seconds(requests[0]):,.1f} s |",
            flush=True,
        )


if __name__ == "__main__":
    main()
