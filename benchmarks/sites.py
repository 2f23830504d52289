"""How a decision grows with the number of sites, beside the same request without `sites`.

Run as `python -m benchmarks.sites`. Times are medians of CPU time on one thread, with nothing sized before.
"""

import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # Before NumPy loads.

import resource
import statistics
import time
from itertools import pairwise

import numpy as np

from slicewright.model.templates import parse_request
from slicewright.model.topology import Topology
from slicewright.planning.admission.decision import decide
from slicewright.planning.capacity.snapshot import Snapshot
from slicewright.planning.options import Options

REGIONS = ((3, 4, 6), (5, 5, 10), (10, 10, 10), (20, 10, 20))  # Edge sites, hubs between two of them, cells on a hub.
ROUNDS = 5
USERS = 40  # The mean in a cell.


def region(edges, hubs, cells, rng):
    """A ring of edge sites and hubs, with cells on every hub."""
    nodes, ring, tails = [], [], []
    for edge in range(edges):
        ring.append(f"edge-{edge}")
        nodes.append({"id": ring[-1], "capacity": {"cpu": hubs * cells}, "fixed_cost": 10, "labels": {"tier": "edge"}})
        for hub in range(hubs):
            ring.append(f"hub-{edge}-{hub}")
            names = [f"cell-{edge}-{hub}-{cell}" for cell in range(cells)]
            nodes += [{"id": ring[-1]}, *({"id": name, "capacity": {"wireless": 2}} for name in names)]
            tails += [(ring[-1], name) for name in names]
    hops = [*pairwise([*ring, ring[0]]), *tails]
    links = [{"source": a, "target": b, "bandwidth": 50, "unit_cost": rng.uniform(0.5, 2)} for a, b in hops]
    return Snapshot.empty(Topology.model_validate({"nodes": nodes, "links": links}), 0), [name for _, name in tails]


def variants(cells, rng):
    def load(mean):
        return {"mean": mean, "std": mean / 4}

    def history():
        counts = np.unique(np.ceil(rng.gamma(4, USERS / 4 * rng.uniform(0.5, 1.5), 40)).astype(int))
        return {"distribution": "pmf", "counts": counts.tolist(), "probabilities": [1 / len(counts)] * len(counts)}

    chain = {
        "id": "mvno",
        "income": 1e9,
        "success_probability": 0.999,
        "user_correlation": 0,
        "functions": [
            {"name": "ran", "instance": {"wireless": 0.005}, "per_user": {"wireless": load(0.002)}},
            {
                "name": "upf",
                "instance": {"cpu": 0.5},
                "per_user": {"cpu": load(0.006)},
                "node_labels": {"tier": "edge"},
            },
        ],
        "links": [
            {"source": "upf", "target": "ran", "instance": 0.005, "per_user": load(0.002)},
            {"source": "ran", "target": "upf", "instance": 0.001, "per_user": load(0.0002)},
        ],
    }
    total = {"users": {"distribution": "poisson", "mean": USERS * len(cells) * rng.uniform(0.99, 1.01)}}
    yield chain | total
    yield chain | total | {"sites": {"node_labels": {}}}
    yield chain | {"sites": {"users": {cell: history() for cell in cells}, "correlation": 0.5}}


def main():
    rng = np.random.default_rng(0)
    print("cells | without sites, ms | a spread total, ms | users for each site, ms | peak memory, MB")
    for shape in REGIONS:
        snapshot, cells = region(*shape, rng)
        times = [[], [], []]
        for _ in range(ROUNDS):
            for column, fields in zip(times, variants(cells, rng), strict=True):
                request = parse_request(fields) if len(cells) <= 1000 or "users" in fields else None
                if request and (request.sites or len(column) < 1):
                    started = time.process_time()
                    decided = decide(snapshot, request, Options())
                    column.append((time.process_time() - started) * 1000)
                    assert decided.live or not request.sites, decided.reason
        medians = [f"{statistics.median(column):,.0f}" if column else "over 1 MiB" for column in times]
        print(len(cells), *medians, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss // 1024, sep=" | ", flush=True)


if __name__ == "__main__":
    main()
