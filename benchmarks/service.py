"""The whole service on a 1,002-node fat tree, writing durably: speed, fairness, watchers, a large ledger, memory."""

import argparse
import json
import multiprocessing
import os
import statistics
import subprocess
import tempfile
import time
import timeit
from contextlib import ExitStack, contextmanager, nullcontext
from datetime import UTC, datetime, timedelta
from functools import partial
from itertools import count as counting
from itertools import islice, pairwise
from pathlib import Path

import psutil

from benchmarks.load import Load
from benchmarks.watchers import idle_watchers
from slicewright.client import Client
from slicewright.model import edits
from slicewright_producer.cli.common import print_table
from tests.servers import eventually
from tests.service_support import Service
from tests.support import EXAMPLES, ROOT

NETWORK = EXAMPLES / "fat-tree-1002.json"
HALF_FULL, NEARLY_FULL = 250, 400  # Live slices. The first rejections come at about 480.
TENANTS = 8
TOKENS = {role: role.replace(":", "-").ljust(16, "0") for role in ("admin", "tenant:quiet", "tenant:busy")}
RIVALS = {  # What the busy tenant does.
    "two sequential batches of 500": lambda load: load.batches([500, 500], "sequential"),
    "two joint batches of 500": lambda load: load.batches([500, 500], "joint"),
    "a flood on 32 connections": lambda load: load.flood(32, 4),
}
FAR = datetime(2040, 1, 1, tzinfo=UTC)
WAITING = {  # The busy tenant's limits, the fields of its nth request, and whether some keep coming and going.
    "for a quota": ({"quota": {"slices": 1}}, lambda n: {"users": 100 + n % 400}, False),
    "for room": ({}, lambda n: {"users": 2_000_000 + n % 400}, False),
    "with distinct ends": ({}, lambda n: {"users": 2_000_000, "end": (FAR + timedelta(hours=n)).isoformat()}, False),
    "with churn": ({}, lambda n: {"users": 2_000_000 + n % 400}, True),
}


@contextmanager
def running(workers, topology=NETWORK, **options):
    with (
        tempfile.TemporaryDirectory() as folder,
        Service(folder, "--workers", workers, topology=topology, **options) as service,
    ):
        yield service
        assert service.client.audit().ok


def processes(service):
    parts = {name: [service.part(name)] for name in ("api", "redis")}
    return parts | {"workers": [service.part("worker"), *service.part("worker").children()], "load": [psutil.Process()]}


def cpu_seconds(service):
    return {name: sum(sum(p.cpu_times()[:2]) for p in group) for name, group in processes(service).items()}


def metric(service, name):
    """The values of its samples. Parsing all the samples of so large a network would take seconds."""
    lines = service.client.metrics().splitlines()
    return [float(line.rpartition(" ")[2]) for line in lines if line.startswith(f"slicewright_{name}")]


def measure(service, load, requests):
    """Decisions a second, the slowest, and each part's processor time for a decision."""
    before, started = cpu_seconds(service), time.perf_counter()
    seconds = load.closed_loop(requests, TENANTS)
    rate, after = requests / (time.perf_counter() - started), cpu_seconds(service)
    return [rate, ms(max(seconds)), *(ms((after[name] - before[name]) / requests) for name in after)]


def saturate(service, load, requests):
    """What `measure` gives, with the share of each kind of conflict."""
    earlier = metric(service, "conflicts_total")
    rate, slowest, *cpu = measure(service, load, requests)
    now = metric(service, "conflicts_total")
    return [rate, slowest, *(100 * (new - old) / requests for new, old in zip(now, earlier, strict=True)), *cpu]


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
    print_table(columns, full, f"{TENANTS} tenants at full speed, each releasing a slice too")
    columns = ("workers", "median ms", "p99 ms", "backlog decided/s", "rejected")
    print_table(columns, paced, "Half full: submit to plan at 50 a second, and a backlog")


@contextmanager
def unpacked(revision):
    """The environment in which `up` runs the code of another commit."""
    with tempfile.TemporaryDirectory() as folder:
        archive = subprocess.run(["git", "archive", revision], cwd=ROOT, stdout=subprocess.PIPE, check=True).stdout
        subprocess.run(["tar", "-x", "-C", folder], input=archive, check=True)
        yield {"PYTHONPATH": os.pathsep.join(f"{folder}/{name}" for name in ("shared", "producer", "worker"))}


def beside(revision, rounds):
    """Short turns, and each service goes first as often as the other."""
    columns = ("code", "decisions/s", "by round", "ratio")
    columns += tuple(f"{name} CPU ms" for name in ("API", "Redis", "workers", "load"))
    with unpacked(revision) as env, running(2, env=env) as earlier, running(2) as present:
        loads = {service: Load(service.url, 0) for service in (earlier, present)}
        for live in (HALF_FULL, NEARLY_FULL):
            turns, speeds, rows = {service: [] for service in loads}, [], []
            for load in loads.values():
                load.keep = live
                load.closed_loop(live - len(load.live) + 50, TENANTS)
            for number in range(rounds):
                for service in list(loads)[:: -1 if number % 2 else 1]:
                    turns[service].append(measure(service, loads[service], 100))
            for name, measured in zip((revision, "this tree"), turns.values(), strict=True):
                rates, _, *cpu = zip(*measured, strict=True)
                speeds.append(statistics.harmonic_mean(rates))
                speed = round(speeds[-1], 1), f"{min(rates):.0f}–{max(rates):.0f}", round(speeds[-1] / speeds[0], 2)
                rows.append([name, *speed, *(round(statistics.mean(column), 2) for column in cpu)])
            print_table(columns, rows, f"Two workers, {live} live slices")


def many_periods(revision):
    """What a change costs as a slice's periods grow, and how long a change of topology holds up a new request."""
    rows = []
    for name in filter(None, (revision, "this tree")):
        with (
            unpacked(name) if name == revision else nullcontext() as env,
            tempfile.TemporaryDirectory() as folder,
            running(2, roomy(folder, 60), env=env) as service,
        ):
            client, row = service.client, [name]
            for count in (8, 64):
                client.submit(with_periods(f"p{count}", count), wait=60)
                changes = (partial(client.resize, f"p{count}", {"labels": {"n": str(n)}}) for n in range(15))
                row.append(ms(statistics.median(timeit.timeit(change, number=1) for change in changes)))
            for number in range(99):
                assert client.submit(with_periods(f"s{number}", 64), wait=60).status == "accepted"
            topology = client.topology()
            larger = edits.resize_link(topology, (topology.links[0].source, topology.links[0].target), 1e6)
            started = time.perf_counter()
            client.set_topology(larger)
            client.submit({"id": "next", "template": "hd-video"}, wait=60)
            rows.append([*row, ms(time.perf_counter() - started)])
    columns = ("code", "new labels, 8 periods", "64 periods", "more capacity under 100 slices of 64, then a booking")
    print_table(columns, rows, "Slices with many periods, in ms")


def with_periods(name, count):
    times = [f"2040-01-{1 + hour // 24:02}T{hour % 24:02}:00:00Z" for hour in range(count + 1)]
    periods = [{"start": start, "end": end, "users": 100 + n} for n, (start, end) in enumerate(pairwise(times))]
    return {"id": name, "template": "hd-video", "income": 1e6, "periods": periods}


def behind(rival, url):
    RIVALS[rival](Load(url, 0, TOKENS["tenant:busy"], f"busy-{os.getpid()}-"))


def fairness(rounds, rivals=RIVALS):
    """One tenant's requests alone, then beside another's work. There is room for all, so they stay as hard to plan."""
    rows, env = [], {"SLICEWRIGHT_TOKENS": ",".join(f"{role}:{token}" for role, token in TOKENS.items())}
    for rival in rivals:
        with (
            tempfile.TemporaryDirectory() as folder,
            running(2, roomy(folder, 60), env=env, token=TOKENS["admin"]) as service,
        ):
            quiet, alone, crowded = Load(service.url, 0, TOKENS["tenant:quiet"]), [], []
            quiet.closed_loop(30, 2)
            for _ in range(rounds):
                eventually(lambda: not any(service.client.slices("pending")), 600, every=0.5)
                until = time.monotonic() + 2
                alone += quiet.paced(lambda until=until: time.monotonic() < until)
                # A process of its own, so that it does not hold up the thread that keeps the time.
                busy = multiprocessing.get_context("fork").Process(target=behind, args=(rival, service.url))
                busy.start()
                crowded += quiet.paced(busy.is_alive)
                assert (busy.exitcode, quiet.rejected) == (0, 0)
        usual, figures = statistics.median(alone), (statistics.median(crowded), max(crowded))
        ratios = ", ".join(f"{seconds / usual:.1f}" for seconds in figures)
        rows.append([rival, len(crowded), ms(usual), *map(ms, figures), ratios])
    columns = ("behind", "requests", "alone ms", "median ms", "slowest ms", "ratios")
    print_table(columns, rows, "One tenant beside another, with two workers")


def beside_waiting(count):
    """What a booking and its release cost the service, alone and beside another tenant's waiting requests.

    With churn, one more begins to wait and is withdrawn before each booking, on both services. What that costs on the
    empty service is taken off both.
    """
    rows, env = [], {"SLICEWRIGHT_TOKENS": ",".join(f"{role}:{token}" for role, token in TOKENS.items())}
    for kind, (limits, fields, churns) in WAITING.items():
        with ExitStack() as stack:
            services = alone, crowded = [
                stack.enter_context(running(2, env=env, token=TOKENS["admin"])) for _ in range(2)
            ]
            crowded.client.put_tenant("busy", limits)
            busy = {each: stack.enter_context(Client(each.url, token=TOKENS["tenant:busy"])) for each in services}
            waiting = {"template": "hd-video", "income": 1e9, "wait_until": "2100-01-01T00:00:00Z"}
            requests = (waiting | {"id": f"w{n}"} | fields(n) for n in counting())
            for first in range(0, count + 1, 500):
                batch = list(islice(requests, min(500, count + 1 - first)))
                busy[crowded].submit_batch(batch, strategy="sequential", wait=600)
            loads = {service: Load(service.url, 0, TOKENS["tenant:quiet"]) for service in services}
            churn = {each: partial(wait_and_withdraw, busy[each], requests) if churns else None for each in services}
            seconds, cpu = {service: [] for service in services}, dict.fromkeys(services, 0)
            for turn in range(7):
                own = cost_of(alone, None, churn[alone])[1] if churns else 0
                for service, load in loads.items():
                    times, spent = cost_of(service, load, churn[service])
                    if turn:  # In the first, each process reads and sizes the waiting requests.
                        seconds[service] += times
                        cpu[service] += (spent - own) / 6
            medians = [statistics.median(times) for times in seconds.values()]
            pairs = (medians, [*cpu.values()])
            figures = (each for pair in pairs for each in (*map(ms, pair), round(pair[1] / pair[0], 2)))
            waits = sum(1 for _ in busy[crowded].slices("pending"))
            rows.append([f"{waits:,} {kind}", *figures, ms(max(seconds[crowded]))])
    columns = ("waiting", "alone ms", "beside", "ratio", "CPU alone ms", "beside", "ratio", "slowest ms")
    print_table(columns, rows, "One tenant beside another's waiting requests")


def wait_and_withdraw(client, requests):
    request = next(requests)
    client.submit(request, wait=60)
    client.release(request["id"])


def cost_of(service, load, churn):
    """The seconds of each of 100 bookings, and the service's processor time for one with its `churn`."""
    before = cpu_seconds(service)
    times = load.closed_loop(100, 1, churn or (lambda: None)) if load else [churn() for _ in range(100)]
    return times, sum(now - before[name] for name, now in cpu_seconds(service).items() if name != "load") / 100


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
    print_table(("live bookings", "median ms", "ratio"), rows, "One tenant, with 60 times the capacity")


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
    parser.add_argument("--baseline", metavar="REV", help="also compare throughput with this commit")
    parser.add_argument(
        "--only", choices=("throughput", "baseline", "periods", "fairness", "waiting", "watchers", "ledger", "soak")
    )
    arguments = parser.parse_args()
    if arguments.only == "baseline" and not arguments.baseline:
        parser.error("--only baseline needs --baseline REV")
    scale = 1 if arguments.quick else 5
    parts = {
        "throughput": lambda: throughput_and_latency(1 + scale),
        "baseline": lambda: arguments.baseline and beside(arguments.baseline, 4 + 4 * scale),
        "periods": lambda: many_periods(arguments.baseline),
        "fairness": lambda: fairness(1 if arguments.quick else 3),
        "waiting": lambda: beside_waiting(600 * scale),
        "watchers": lambda: idle_watchers(1 if arguments.quick else 3),
        "ledger": lambda: large_ledger(2000 * scale),
        "soak": lambda: soak(3000 * scale),
    }
    for name, run in parts.items():
        if arguments.only in (None, name):
            run()


if __name__ == "__main__":
    main()
