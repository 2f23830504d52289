"""The CPU time of the console's read routes on 1,002 nodes, beside that of listing every slice.

python -m benchmarks.inspection [SLICES]
"""

import random
import sys
import tempfile
import time

from tests.service_support import Service
from tests.support import EXAMPLES

DAY, REPEATS = 86_400, 5


def fill(service, count):
    """Small slices with random times in the coming two weeks, and three weeks of daily load for one resource."""
    rng, now = random.Random(1), time.time()
    function = {"name": "app", "instance": {"cpu": 0.01}, "per_user": {"cpu": {"mean": 0.001, "std": 0}}}
    shared = {"income": 1000, "success_probability": 0.9, "users": {"distribution": "fixed", "count": 1}}
    shared["functions"] = [function | {"nodes": ["central-0"]}]
    starts = [now + rng.uniform(0.1, 14) * DAY for _ in range(count)]
    requests = [
        shared | {"id": f"s{n}", "start": at, "end": at + rng.uniform(0.1, 3) * DAY} for n, at in enumerate(starts)
    ]
    for first in range(0, count, 500):
        body = {"requests": requests[first : first + 500], "strategy": "sequential"}
        plans = service.http.post("/v1/batches?wait=600", json=body, timeout=660).json()["plans"]
        assert all(plan["status"] == "accepted" for plan in plans)
    load = {"node": "central-0", "resource": "cpu"}
    samples = [load | {"value": rng.uniform(4, 5) + 9 * (n // 144 % 2), "time": now - 300 * n} for n in range(6048)]
    service.http.post("/v1/telemetry?wait=30", json={"samples": samples}).raise_for_status()


def measure(service):
    parts = [service.part("api"), service.part("redis")]

    def milliseconds(ask, repeats):
        before = sum(sum(part.cpu_times()[:2]) for part in parts)
        for _ in range(repeats):
            ask()
        return 1000 * (sum(sum(part.cpu_times()[:2]) for part in parts) - before) / repeats

    client = service.client
    steps = client.load("central-0", "cpu").steps  # The API's copy of the ledger catches up.
    assert len({step.reserve for step in steps}) > 1, "the reserve should vary by the hour, which is the slower case"
    for name, ask, repeats in (
        ("calendar, first call", client.calendar, 1),
        ("calendar", client.calendar, REPEATS),
        ("holders", lambda: client.holders("central-0"), REPEATS),
        ("load, a week", lambda: client.load("central-0", "cpu", hours=168, ahead=84), REPEATS),
        ("history", lambda: client.history("s0"), 10 * REPEATS),
        ("baseline: every slice", lambda: list(client.slices()), REPEATS),
        ("baseline: resources", client.resources, REPEATS),
    ):
        print(f"{name:24}{milliseconds(ask, repeats):6.0f} ms", flush=True)


if __name__ == "__main__":
    with (
        tempfile.TemporaryDirectory() as folder,
        Service(folder, "--workers", 1, topology=EXAMPLES / "fat-tree-1002.json") as running,
    ):
        fill(running, int(sys.argv[1]) if len(sys.argv) > 1 else 3000)
        measure(running)
