"""Telemetry at scale: samples a second, Redis memory, and what a busy feed does to decisions.

Run as `python -m benchmarks.telemetry [--quick]`. Throughput and decisions are measured on a real `slicewright up`,
with durable writes, and with every resource's month of history already full.
"""

import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # Before NumPy loads.

import argparse
import multiprocessing
import statistics
import tempfile
import time
import uuid
from collections.abc import Iterator, Sequence
from contextlib import closing
from dataclasses import replace
from itertools import cycle, islice
from multiprocessing.synchronize import Event
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import psutil

from slicewright.background import series_state
from slicewright.background.records import CALENDAR, REFRESH, SAMPLE, SERIES_STATE, TRACK, Records
from slicewright.background.settings import MEMORY, ReserveSettings
from slicewright.client import Client
from slicewright.formats.networks.fat_tree import fat_tree
from slicewright.model.booking import Slot
from slicewright.model.clock import DAY_SECONDS, HOUR_SECONDS, SECOND
from slicewright.model.telemetry import Row
from slicewright.model.templates import parse_request
from slicewright.planning.admission.decision import decide
from slicewright.planning.capacity.calendar import ReserveCalendar
from slicewright.planning.capacity.ledger import Ledger
from slicewright.planning.capacity.network import Network
from slicewright.planning.capacity.reserves import Reserves
from slicewright.planning.capacity.snapshot import Snapshot
from slicewright.planning.options import Options
from slicewright.service.telemetry.aggregation import Aggregator
from slicewright.service.telemetry.batch import SampleBatch
from slicewright.settings import Settings
from slicewright.store.database import Database
from slicewright.store.telemetry import Batch, Changes, TelemetryStore
from slicewright_producer.feeds.sender import SampleSender
from tests.servers import eventually, redis_server
from tests.service_support import Service

STEP = 10  # Seconds between two samples of a resource, in the windows and in the throughput run.
ROUNDS = 60  # Samples for each resource in the throughput run.
BUSY_RATE = 5_000
BUSY_BATCH = 500
TEMPLATES = ("hd-video", "sd-video", "surveillance")


class Size(NamedTuple):
    pods: int
    decision_seconds: float  # Of each of the alternating quiet and busy spells.
    remembered: int  # Resources in the memory run.


FULL, QUICK = Size(84, 5, 10), Size(8, 1, 2)


def loads(count: int, seed: int = 0) -> Any:
    """Small enough to leave room for slices on any resource."""
    return np.random.default_rng(seed).gamma(25, 0.008, count)


def month(policy: ReserveSettings, until: float) -> tuple[Records, Records, bytes]:
    """The state, calendar and history of a load that halves for half of each day."""
    times = np.arange(until - MEMORY, until, STEP)
    values = loads(len(times)) * np.where((until - times) % DAY_SECONDS < DAY_SECONDS / 2, 1, 0.5)
    batch = SampleBatch.of(["any"] * len(times), times, values)
    state, calendar = np.zeros(1, SERIES_STATE), np.zeros(1, CALENDAR)
    _, appended = series_state.absorb(state, batch.owners, batch.samples, 1, policy, until)
    return state, calendar, series_state.review(state[0], appended.tobytes(), policy, until, calendar[0])[0]


def fill_windows(database: Database, network: Network, until: float) -> None:
    """Give every resource the same month of samples. Sending each its own would take hours."""
    policy = ReserveSettings(network.topology.max_impact_probability)
    state, calendar, history = month(policy, until)
    store, rows = TelemetryStore(database), len(network.keys)
    steps = [
        Changes(rewritten=[(row, history) for row in range(start, min(start + 500, rows))])
        for start in range(0, rows, 500)
    ]
    figures = series_state.figures(state, policy, until).tobytes()
    track, outlook = state.tobytes()[: TRACK.itemsize], state.tobytes()[TRACK.itemsize :]
    tables = {"states": track, "outlooks": outlook, "figures": figures, "calendars": calendar.tobytes()}
    patches: dict[str, Any] = {name: [(0, record * rows)] for name, record in tables.items()}
    # Months are worked through every few hours. As many are made due as a live feed would meet in the run's time.
    state["through"] -= REFRESH
    due = round(rows * ROUNDS * STEP / (REFRESH * HOUR_SECONDS))
    patches["outlooks"].append((0, state.tobytes()[TRACK.itemsize :] * due))
    # Likewise for compaction, which falls due for a resource every LONG_TAIL samples.
    waiting = np.zeros(series_state.LONG_TAIL - ROUNDS // 2, SAMPLE)
    waiting["time"], waiting["value"] = np.linspace(until - STEP, until, len(waiting) + 2)[1:-1], loads(len(waiting))
    waiting["distinct"] = True
    state["kept"] += len(waiting)
    full = range(rows - rows * ROUNDS // series_state.LONG_TAIL, rows)
    patches["states"].append((full.start * TRACK.itemsize, state.tobytes()[: TRACK.itemsize] * len(full)))
    steps.append(Changes(appended=[(row, waiting.tobytes()) for row in full]))
    steps.append(Changes(keys=list(network.keys), **patches))
    for changes in steps:
        changes.due_at = until + DAY_SECONDS
        store.commit(eventually(lambda: store.take_turn(0)), changes)


def sending_rate(client: Client, batches: Sequence[Sequence[Row]]) -> float:
    """Samples a second, from the first being encoded until the reserves reflect the last."""
    sender, started = SampleSender(client), time.perf_counter()
    for batch in batches:
        sender.send(batch, wait=60 if batch is batches[-1] else 0)
    seconds, receipt = time.perf_counter() - started, sender.receipt()
    assert receipt.applied and receipt.accepted == sum(map(len, batches)), receipt
    return float(receipt.accepted / seconds)


def processor_seconds(service: Service) -> float:
    """Of this process, the API, the workers and Redis together."""
    parts = psutil.Process(service.process.pid).children(recursive=True)
    return time.process_time() + float(sum(sum(part.cpu_times()[:2]) for part in parts))


def throughput(service: Service, keys: Sequence[str], since: float) -> Iterator[str]:
    """The run opens a new hour, so every history is reviewed: more often per sample than in a live feed this fast."""
    batches = [
        [(key, since + STEP * turn, value) for key, value in zip(keys, loads(len(keys), turn).tolist(), strict=True)]
        for turn in range(ROUNDS)
    ]
    client, before = service.client, processor_seconds(service)
    rate = sending_rate(client, batches)
    between = processor_seconds(service)
    singly = sending_rate(client, [[(key, time.time(), 0.2)] for key in keys[:300]])
    what = f"samples a second into the reserves of {len(keys):,} resources"
    yield row(what, f"{rate:,.0f}", f"{singly:,.0f}, one a request")
    rate, singly = ROUNDS * len(keys) / (between - before), 300 / (processor_seconds(service) - between)
    what = "the same for a second of processor time, of all parts together"
    yield row(what, f"{rate:,.0f}", f"{singly:,.0f}, one a request")


def keep_feeding(url: str, keys: Sequence[str], busy: Event, sent: Any) -> None:
    with Client(url) as client:
        sender, turns, values = SampleSender(client), cycle(keys), cycle(loads(9973).tolist())
        while busy.wait():
            due = time.monotonic()
            while busy.is_set():
                now = round(time.time(), 3)
                sender.send([(key, now, next(values)) for key in islice(turns, BUSY_BATCH)])
                sent.value += BUSY_BATCH
                due += BUSY_BATCH / BUSY_RATE
                time.sleep(max(due - time.monotonic(), 0))


def decision_seconds(client: Client, seconds: float) -> Iterator[float]:
    """From submitting to holding the plan, one request at a time."""
    until = time.perf_counter() + seconds
    while time.perf_counter() < until:
        for template in TEMPLATES:
            started = time.perf_counter()
            plan = client.submit({"id": uuid.uuid4().hex, "template": template}, wait=30)
            yield time.perf_counter() - started
            assert plan.status == "accepted", plan
            client.release(plan.id)


def slowdown(service: Service, store: TelemetryStore, keys: Sequence[str], seconds: float) -> Iterator[str]:
    context = multiprocessing.get_context("spawn")
    busy, sent = context.Event(), context.Value("q", 0)
    feeder = context.Process(target=keep_feeding, args=(service.url, keys, busy, sent), daemon=True)
    feeder.start()
    try:
        busy.set()
        eventually(lambda: sent.value)
        list(decision_seconds(service.client, seconds))  # Warms the workers' caches.
        quiet: list[float] = []
        loaded: list[float] = []
        fed, feeding = 0, 0.0
        for _ in range(3):
            busy.clear()
            time.sleep(0.3)
            eventually(lambda: not store.due())
            quiet += decision_seconds(service.client, seconds)
            before, started = sent.value, time.perf_counter()
            busy.set()
            loaded += decision_seconds(service.client, seconds)
            fed, feeding = fed + sent.value - before, feeding + time.perf_counter() - started
    finally:
        feeder.terminate()
        feeder.join()
    for name, measure in (("median", statistics.median), ("mean", statistics.fmean)):
        slow, fast = measure(loaded) * 1e3, measure(quiet) * 1e3
        what = f"{name} decision under {fed / feeding:,.0f} samples a second"
        yield row(what, f"{slow:.1f} ms, {slow / fast:.2f}×", f"{fast:.1f} ms, without")


def memory(folder: Path, network: Network, resources: int) -> str:
    """Six weeks on a simulated clock, beside a sorted set that keeps one day of one resource."""
    keys, start, sizes = network.keys[:resources], 2e9, []
    with redis_server(folder) as url, closing(Database(Settings(redis_url=url))) as database:
        store, worker = TelemetryStore(database), Aggregator(database)
        with database.client() as client:
            for hour in range(42 * 24):
                times = np.arange(0, HOUR_SECONDS, STEP).repeat(resources) + start + hour * HOUR_SECONDS
                batch = SampleBatch.of(list(keys) * (len(times) // resources), times, loads(len(times), hour))
                store.append(Batch(batch.encode(), len(times), {"accepted": len(times)}, {}))
                while worker.aggregate(network, times[-1]):
                    pass
                stored = client.scan_iter(database.key("background:*"))
                sizes.append(sum(map(client.memory_usage, stored)) / resources / 1e3)
            day = np.arange(start, start + DAY_SECONDS, STEP).tolist()
            client.zadd("plain", {f"{at}:{value}": at for at, value in zip(day, loads(len(day)), strict=True)})
            plain = client.memory_usage("plain", samples=0) / 1e3
    days = ", ".join(f"{size:.1f}" for size in (sizes[23], sizes[32 * 24], sizes[-1]))
    what = "Redis memory for a resource after 1, 32 and 42 days"
    return row(what, f"{days} kB", f"{plain:,.0f} kB, one day as a sorted set")


def calendar_cost(network: Network, timed: int) -> str:
    """A default decision in this process, with and without calendars, beside `timed` bookings of a few hours."""
    now, chance, width = round(time.time()) * SECOND, np.random.default_rng(0), len(network.keys)
    calendar = ReserveCalendar.of(network, month(ReserveSettings(0.1), now / SECOND)[1].repeat(width))
    booking = {}
    for start in (now + chance.integers(0, 28 * 24, timed) * 3600 * SECOND).tolist():
        for resource in chance.integers(0, width, 10):
            booking[Slot(network.keys[resource], start, start + 4 * 3600 * SECOND)] = 1000
    ledger, plain = Ledger(network, booking), Reserves.from_topology(network)
    seconds: tuple[list[float], list[float]] = ([], [])
    for turn in range(90):
        request = parse_request({"id": "any", "template": TEMPLATES[turn % 3]})
        for which in (turn % 2, 1 - turn % 2):
            snapshot = Snapshot(network, replace(plain, calendar=calendar if which else None), ledger, now + turn)
            started = time.process_time()
            assert decide(snapshot, request, Options()).status == "accepted"
            seconds[which].append(time.process_time() - started)
    without, by_hour = (statistics.median(some) * 1e3 for some in seconds)
    what = f"median default decision with calendars, beside {timed:,} timed bookings"
    return row(what, f"{by_hour:.1f} ms", f"{without:.1f} ms, without")


def row(what: str, measured: str, baseline: str) -> str:
    return f"| {what} | {measured} | {baseline} |"


def rows(folder: Path, size: Size) -> Iterator[str]:
    network, topology = Network(fat_tree(size.pods, 8)), folder / "topology.json"
    topology.write_text(network.topology.text())
    with (
        Service(folder, topology=topology) as service,
        closing(Database(Settings(redis_url=service.redis_url()))) as database,
    ):
        since = round(time.time()) - ROUNDS * STEP
        fill_windows(database, network, since)
        yield from throughput(service, network.keys, since)
        yield from slowdown(service, TelemetryStore(database), network.keys, size.decision_seconds)
    yield memory(folder, network, size.remembered)
    yield from (calendar_cost(network, timed) for timed in (0, 2000))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, epilog="Example: python -m benchmarks.telemetry --quick")
    parser.add_argument("--quick", action="store_true", help="a tenth of the resources, and short runs")
    size = QUICK if parser.parse_args().quick else FULL
    print("| what | measured | baseline |\n|---|---|---|")
    with tempfile.TemporaryDirectory() as folder:
        for line in rows(Path(folder), size):
            print(line, flush=True)


if __name__ == "__main__":
    main()
