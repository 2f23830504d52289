"""The whole service on a 1,002-node fat tree with durable writes: throughput, latency, a large ledger, memory."""

import argparse
import json
import statistics
import tempfile
import time
from contextlib import contextmanager
from pathlib import Path

import psutil

from benchmarks.load import Load
from slicewright_producer.cli.common import print_table
from tests.service_support import Service
from tests.support import EXAMPLES

NETWORK = EXAMPLES / "fat-tree-1002.json"
HALF_FULL, NEARLY_FULL = 250, 400  # Live slices. The first rejections come at about 480.
TENANTS = 8


@contextmanager
def running(workers, topology=NETWORK):
    with tempfile.TemporaryDirectory() as folder, Service(folder, "--workers", workers, topology=topology) as service:
        yield service
        assert service.client.audit().ok


def processes(service):
    parts = {name: [service.part(name)] for name in ("api", "redis")}
    return parts | {"workers": [service.part("worker"), *service.part("worker").children()], "load": [psutil.Process()]}


def cpu_seconds(service):
    return {name: sum(sum(p.cpu_times()[:2]) for p in group) for name, group in processes(service).items()}


def conflicts(service):
    return [service.metric("conflicts_total", outcome=outcome) for outcome in ("rechecked", "solved_again")]


def saturate(service, load, requests):
    """Decisions a second, the slowest, each kind of conflict, and each part's processor time for a decision."""
    earlier, before, started = conflicts(service), cpu_seconds(service), time.perf_counter()
    seconds = load.closed_loop(requests, TENANTS)
    rate, after = requests / (time.perf_counter() - started), cpu_seconds(service)
    shares = [100 * (now - then) / requests for now, then in zip(conflicts(service), earlier, strict=True)]
    return [rate, ms(max(seconds)), *shares, *(ms((after[name] - before[name]) / requests) for name in after)]


def drain(service, load):
    """Decisions a second on a backlog, when the API and the tenants leave the cores to the workers."""
    workers = processes(service)["workers"]
    for process in workers:
        process.suspend()
    names = load.replace_all()
    started = time.perf_counter()
    for process in workers:
        process.resume()
    service.client.get(names[-1], wait=60)
    return len(names) / (time.perf_counter() - started)


def ms(seconds):
    return round(1000 * seconds, 1)


def throughput_and_latency(rounds):
    """The two services take turns, so that a machine whose speed drifts favours neither."""
    full, paced = [], []
    with running(1) as one, running(2) as two:
        loads = {service: Load(service.url, 0) for service in (one, two)}
        for live in (HALF_FULL, NEARLY_FULL):
            for load in loads.values():
                load.keep = live
                load.closed_loop(live + 50, TENANTS)
            turns = [[saturate(*pair, 300) for pair in loads.items()] for _ in range(rounds)]
            for workers, measured in enumerate(zip(*turns, strict=True), 1):
                rates, slowest, *rest = zip(*measured, strict=True)
                speed = round(statistics.harmonic_mean(rates)), f"{min(rates):.0f}–{max(rates):.0f}", max(slowest)
                full.append([live, workers, *speed, *(round(statistics.mean(column), 1) for column in rest)])
            if live == HALF_FULL:
                drained = zip(*([drain(*pair) for pair in loads.items()] for _ in range(rounds)), strict=True)
                for workers, (load, rates) in enumerate(zip(loads.values(), drained, strict=True), 1):
                    centiles = statistics.quantiles(load.open_loop(150 * rounds, 50), n=100)
                    speed = round(statistics.harmonic_mean(rates))
                    paced.append([workers, ms(centiles[49]), ms(centiles[98]), speed, load.rejected])
    columns = ("live", "workers", "decisions/s", "by round", "slowest ms", "rechecked %", "solved again %")
    columns += tuple(f"{name} CPU ms" for name in ("API", "Redis", "workers", "load"))
    print_table(columns, full, f"{TENANTS} tenants at full speed, each releasing a slice too (target 100 a second)")
    columns = ("workers", "median ms", "p99 ms", "backlog decided/s", "rejected")
    print_table(columns, paced, "Half full: submit to plan at 50 a second (target p99 250 ms), and a backlog")


def roomy(folder, factor):
    network = json.loads(NETWORK.read_text())
    for node in network["nodes"]:
        node["capacity"] = {name: factor * amount for name, amount in node["capacity"].items()}
    for link in network["links"] + [node["loopback"] for node in network["nodes"] if "loopback" in node]:
        link["bandwidth"] *= factor
    (path := Path(folder, "roomy.json")).write_text(json.dumps(network))
    return path


def large_ledger(bookings):
    rows = []
    with tempfile.TemporaryDirectory() as folder, running(2, roomy(folder, 60)) as service:
        load = Load(service.url, 0)
        for load.keep in (100, bookings):
            load.closed_loop(load.keep - len(load.live) + 30, TENANTS)
            rows.append([len(load.live), ms(statistics.median(load.closed_loop(300, 1)))])
    rows = [[*row, round(row[1] / rows[0][1], 2)] for row in rows]
    print_table(("live bookings", "median ms", "ratio"), rows, "One tenant, with 60 times the capacity (target 2)")


def soak(requests):
    rows = []
    with running(2) as service:
        load = Load(service.url, HALF_FULL)
        for done in range(1, 6):
            load.closed_loop(requests // 5, TENANTS)
            memory = {name: max(p.memory_info().rss for p in group) for name, group in processes(service).items()}
            rows.append([done * requests // 5, *(round(memory[name] / 1e6, 1) for name in ("workers", "api", "redis"))])
    print_table(("decisions", "largest worker MB", "API MB", "Redis MB"), rows, "Soak; Redis keeps finished slices")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="a fifth of the requests")
    scale = 1 if parser.parse_args().quick else 5
    throughput_and_latency(1 + scale)
    large_ledger(2000 * scale)
    soak(3000 * scale)


if __name__ == "__main__":
    main()
