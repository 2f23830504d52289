"""Export, audit and restore of a large store: how long each takes, and how long it makes others wait."""

import argparse
import statistics
import subprocess
import sys
import tempfile
import threading
import time
from contextlib import closing
from pathlib import Path

import redis

from benchmarks.load import Load
from benchmarks.service import NETWORK, ms
from slicewright.documents import load_topology
from slicewright.settings import Settings
from slicewright.slices.record import SliceRecord
from slicewright.store.transaction import Transaction, commit
from slicewright_producer.cli.common import print_table
from tests.harness import Harness
from tests.servers import redis_server
from tests.service_support import Service
from tests.support import COMMAND, ROOT, clean_environment

RELEASED = "1310650"


def fill(url, slices):
    """250 slices are live. The rest are copies of a released one, with two events each."""
    harness = Harness(Settings(redis_url=url), load_topology(NETWORK))
    harness.database.time = time.time_ns() // 1000
    with closing(harness.database) as database:
        for name in ("the-model", *(f"live-{number}" for number in range(250))):
            harness.submit(name)
        harness.slices.release("the-model")
        text = harness.slices.find("the-model").record.text()
        events = [
            e for e in harness.events() if e.slice == "the-model" and e.type in ("slice.submitted", "slice.accepted")
        ]
        for first in range(251, slices, 200):
            transaction = Transaction()
            for name in (f"old-{number}" for number in range(first, min(first + 200, slices))):
                transaction.writes.append((None, SliceRecord.load(text.replace("the-model", name))))
                transaction.events += [event.model_copy(update={"slice": name}) for event in events]
            assert commit(database, transaction) == "done"
        database.write("DEL", "live:workers")


def measure(server, *arguments, env=None):
    """Seconds, Redis's slowest command, and the longest wait for a PING, sent each millisecond."""
    server.slowlog_reset()
    started, longest = time.perf_counter(), 0
    command = [*COMMAND, *map(str, arguments)]
    with subprocess.Popen(command, env=clean_environment(**env or {}), stdout=subprocess.DEVNULL, cwd="/") as process:
        while process.poll() is None:
            sent = time.perf_counter()
            try:
                server.ping()
                longest = max(longest, time.perf_counter() - sent)
            except redis.ResponseError:  # BUSY: the slow log will tell for how long.
                pass
            time.sleep(0.001)
    slowest = max((entry["duration"] for entry in server.slowlog_get(-1)), default=0) / 1e6
    seconds = round(time.perf_counter() - started, 1)
    return [seconds if process.returncode == 0 else f"failed after {seconds}", ms(slowest), ms(max(longest, slowest))]


def released_code(folder):
    archive = subprocess.run(["git", "archive", RELEASED], cwd=ROOT, capture_output=True, check=False)
    if archive.returncode:
        print(f"Commit {RELEASED} is not in this checkout, so there is no baseline.", file=sys.stderr)
        return None
    subprocess.run(["tar", "-x", "-C", folder], input=archive.stdout, check=True)
    return {"PYTHONPATH": ":".join(str(folder / part) for part in ("shared", "producer", "worker"))}


def direct(server, url, folder):
    rows, backup, stamp = [], folder / "backup.jsonl", "slicewright:default:format"
    versions, stored = {"this": None}, server.get(stamp)
    if released := released_code(folder):
        versions[RELEASED] = released
    for version, env in versions.items():
        server.set(stamp, 1 if env else stored)  # It would refuse a later format, though it can read these slices.
        for work in (("export", backup), ("audit",), ("restore", backup, "--namespace", "restored")):
            rows.append([work[0], version, *measure(server, *work, "--redis-url", url, env=env)])
        if not env:
            subprocess.run([*COMMAND, "audit", "--redis-url", url, "--namespace", "restored"], check=True)
        for key in server.scan_iter("slicewright:restored:*"):
            server.delete(key)
    server.set(stamp, stored)
    title = f"Straight from Redis; the export has {backup.stat().st_size / 1e6:.0f} MB"
    print_table(("", "version", "seconds", "slowest command ms", "longest stall ms"), sorted(rows), title)


def through_the_api(server, url, folder):
    rows = []
    with Service(folder, "--workers", 1, topology=None, env={"SLICEWRIGHT_REDIS_URL": url}) as service:
        load, waits, stop = Load(service.url, 50), [], threading.Event()

        def tenant():
            while not stop.wait(0.02):
                waits.extend(load.closed_loop(1, 1))

        load.closed_loop(60, 1)
        (thread := threading.Thread(target=tenant)).start()
        for work in ((), ("export", folder / "live.jsonl"), ("audit",)):
            waits.clear()
            figures = measure(server, *work, "--url", service.url) if work else time.sleep(5) or [5, "", ""]
            rows.append(
                [work[0] if work else "neither", *figures, len(waits), ms(statistics.median(waits)), ms(max(waits))]
            )
        stop.set()
        thread.join()
    columns = ("", "seconds", "slowest command ms", "longest stall ms", "decisions", "median ms", "slowest ms")
    print_table(columns, rows, "Through the API, while a tenant submits and releases")
    target = ("--redis-url", url, "--namespace", "restored")
    for work in (("restore", folder / "live.jsonl"), ("audit",)):  # The export was of one instant.
        subprocess.run([*COMMAND, *work, *target], check=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--slices", type=int, default=100_000)
    slices = parser.parse_args().slices
    with (
        tempfile.TemporaryDirectory() as folder,
        redis_server(folder, "--slowlog-log-slower-than", 1000, "--slowlog-max-len", 100_000) as url,
        redis.Redis.from_url(url, socket_timeout=None) as server,
    ):
        fill(url, slices)
        direct(server, url, Path(folder))
        through_the_api(server, url, Path(folder))


if __name__ == "__main__":
    main()
