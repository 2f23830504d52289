"""What the two reports cost with many slices, how long they hold Redis, and whether they delay decisions.

python -m benchmarks.reports [SLICES]
"""

import statistics
import sys
import tempfile
import threading
import time
from contextlib import contextmanager

import httpx
import redis

from tests.service_support import Service
from tests.support import EXAMPLES

SAMPLES, DECISIONS, TURNS = 300, 80, 5


def request(name, cores=0.001, **fields):
    function = {"name": "app", "instance": {"cpu": cores}, "per_user": {"cpu": {"mean": cores, "std": 0}}}
    shared = {"income": 10**6, "success_probability": 0.99, "users": {"distribution": "fixed", "count": 1}}
    return {"id": name, **shared, "functions": [function | {"nodes": ["central-0"]}], **fields}


def fill(service, count, now):
    """Slices with a sample every two hours for 25 days, and a third as many refusals."""
    requests = [request(f"s{n}", start=now - 26 * 86_400) for n in range(count)]
    requests += [request(f"r{n}", 10_000) for n in range(count // 3)]
    for first in range(0, len(requests), 500):
        body = {"requests": requests[first : first + 500], "strategy": "sequential"}
        service.http.post("/v1/batches?wait=600", json=body, timeout=660).raise_for_status()
    demand = {"function": "app", "resource": "cpu", "value": 0.0004}
    for first in range(0, count, 30):
        names = [f"s{n}" for n in range(first, min(first + 30, count))]
        samples = [demand | {"slice": name, "time": now - 7200 * n} for name in names for n in range(SAMPLES)]
        receipt = service.http.post("/v1/telemetry", json={"samples": samples}, timeout=120).json()
        assert receipt["accepted"] == len(samples), receipt


def decisions(client, label):
    """The milliseconds from submitting a request to its answer."""
    for number in range(DECISIONS):
        began = time.perf_counter()
        assert client.submit(request(f"{label}-{number}"), wait=30).status == "accepted"
        yield 1000 * (time.perf_counter() - began)
        client.release(f"{label}-{number}")


@contextmanager
def reports_running(service, start):
    done = threading.Event()

    def report():
        with httpx.Client(base_url=service.url, params={"from": start}, timeout=120) as http:
            while not done.is_set():
                http.get("/v1/reports/sla").raise_for_status()
                http.get("/v1/reports/bottlenecks").raise_for_status()

    (reporting := threading.Thread(target=report)).start()
    try:
        yield
    finally:
        done.set()
        reporting.join()


def measure(service, count, now):
    parts, client = [service.part(name) for name in ("api", "redis")], service.client
    store, start = redis.Redis.from_url(service.redis_url()), time.strftime("%F", time.gmtime(now - 30 * 86_400))
    cut = time.strftime("%FT%TZ", time.gmtime(now - 10 * 86_400))
    assert sum(row.kept is True for row in client.sla(start).slices) == count
    assert client.bottlenecks(start).total.refused == count // 3
    store.config_set("slowlog-log-slower-than", 200, "slowlog-max-len", 100_000)
    for name, ask in (
        ("sla", lambda: client.sla(start)),
        ("sla, cutting a day", lambda: client.sla(cut)),
        ("bottlenecks", lambda: client.bottlenecks(start)),
    ):
        store.slowlog_reset()
        before = sum(sum(part.cpu_times()[:2]) for part in parts)
        ask()
        spent = sum(sum(part.cpu_times()[:2]) for part in parts) - before
        longest = max((entry["duration"] for entry in store.slowlog_get(100_000)), default=0)
        print(f"{name:26}{spent:5.2f} s of CPU, longest Redis command {longest / 1000:4.1f} ms", flush=True)
    alone, beside = [], []
    for turn in range(TURNS):  # In turns, so that other load on the machine falls on both.
        alone += decisions(client, f"alone-{turn}")
        with reports_running(service, start):
            beside += decisions(client, f"beside-{turn}")
    for name, times in (("alone", alone), ("beside reports", beside)):
        median, slow = statistics.median(times), statistics.quantiles(times, n=20)[-1]
        print(f"decisions {name:16}median {median:5.1f} ms, 95% {slow:5.1f} ms")


if __name__ == "__main__":
    slices, began = int(sys.argv[1]) if len(sys.argv) > 1 else 3000, time.time()
    with (
        tempfile.TemporaryDirectory() as folder,
        Service(folder, "--workers", 1, topology=EXAMPLES / "fat-tree-1002.json") as running,
    ):
        fill(running, slices, began)
        measure(running, slices, began)
