"""What a slice with 1,000 sites costs everyone else, in processor time of the real service."""

import argparse
import tempfile
import time
from contextlib import nullcontext
from itertools import count
from pathlib import Path

import redis

from benchmarks.service import TOKENS, ms, running, unpacked
from slicewright.client import Client
from slicewright.model import edits
from slicewright_producer.cli.common import print_table
from tests.harness import cores
from tests.servers import eventually
from tests.usage.region import mvno, region
from tests.worker.delivery.receivers import SECRET, Receiver

SITES = 1000
ENV = {"SLICEWRIGHT_TOKENS": ",".join(f"{role}:{token}" for role, token in TOKENS.items())}


def cost(service, action, times=1):
    """Milliseconds for each time: in the API, in Redis, and in the workers with their webhook delivery."""
    worker = service.part("worker")
    groups = [service.part("api")], [service.part("redis")], [worker, *worker.children(recursive=True)]

    def used():
        return [sum(sum(process.cpu_times()[:2]) for process in group) for group in groups]

    before = used()
    for _ in range(times):
        action()
    return [ms((after - earlier) / times) for after, earlier in zip(used(), before, strict=True)]


def measure(service, quiet, busy, receiver, title):
    names, admin, small = map("s{}".format, count()), service.client, cores(2)
    store = redis.Redis.from_url(service.redis_url())

    def book():
        name = next(names)
        assert quiet.submit(small | {"id": name}, wait=60).status == "accepted"
        quiet.release(name)

    def newest():
        return int(store.get(next(store.scan_iter("*events:last", 10**5))))

    def replay(after):
        headers = {"Authorization": f"Bearer {TOKENS['tenant:quiet']}"}
        service.http.get("/v1/events", params={"after": after, "follow": False}, headers=headers).raise_for_status()

    def deliver(after):
        admin.put_webhook("w", {"url": receiver.url, "secret": SECRET, "after": f"{after}-0"})
        eventually(lambda: service.http.get("/v1/webhooks/w").json()["lag"] == 0, 120, every=0.2)
        admin.remove_webhook("w")

    calls = {
        "another tenant books and releases": (book, 40),
        "its list of 20": (lambda: service.http.get("/v1/slices?limit=20", headers=own), 100),
        "the admin's list of the newest 20": (lambda: service.http.get("/v1/slices?limit=20&sort=newest"), 30),
        "/metrics": (admin.metrics, 10),
        "a cell's shaping": (lambda: admin.shaping("cell-7"), 40),
    }
    own = {"Authorization": f"Bearer {TOKENS['tenant:quiet']}"}
    # A webhook that stays keeps the process for delivery alive, and passes every event.
    admin.put_webhook("idle", {"url": receiver.url, "secret": SECRET, "types": ["resource.*"]})
    for _ in range(20):
        book()
    deliver(newest() - 1)
    alone = {name: sum(cost(service, *call)) for name, call in calls.items()}
    changes = []
    for name, change in {
        "booking": lambda: busy.submit(mvno(SITES) | {"id": "large"}, wait=120),
        "resizing": lambda: busy.resize("large", {"users": 55 * SITES}, wait=120),
        "draining a cell": lambda: admin.set_topology(edits.drain(admin.topology(), ["cell-3"])),
    }.items():
        changes.append([name, *cost(service, change), sum(cost(service, book))])
    assert busy.get("large").served_share == 1 - 1 / SITES
    first = newest()
    for number in range(20):
        busy.resize("large", {"labels": {"n": str(number)}})
    sizes = [
        len(fields[b"data"])
        for _, fields in store.xrange(next(store.scan_iter("*:events", 10**5, "stream")), first + 1)
    ]
    behind = [
        ["another tenant's stream passes one", *cost(service, lambda: replay(first), 10)],
        ["a webhook delivers one", *cost(service, lambda: deliver(first), 3)],
    ]
    beside = {name: sum(cost(service, *calls[name])) for name in sorted(calls, key=lambda name: "admin" not in name)}
    rows = [[name, round(alone[name], 1), round(beside[name], 1)] for name in calls]
    print_table(("call", "alone", "beside it"), rows, f"{title}: CPU ms of all processes, with one cell drained")
    print_table(("change", "API", "Redis", "workers", "another's next booking"), changes, "CPU ms")
    rows = [[name, *(round(each / len(sizes), 2) for each in spent)] for name, *spent in behind]
    print_table(("reader", "API", "Redis", "workers"), rows, f"CPU ms for an event of {max(sizes) / 1000:.0f} kB")
    print(f"An idle second: {sum(cost(service, lambda: time.sleep(1), 2)):.0f} ms")
    store.close()


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--revision", metavar="REV", help="measure this commit's service instead")
    revision = parser.parse_args().revision
    with tempfile.TemporaryDirectory() as folder, unpacked(revision) if revision else nullcontext({}) as code:
        (network := Path(folder, "region.json")).write_text(region(SITES).text())
        with (
            running(1, network, env=ENV | code, token=TOKENS["admin"]) as service,
            Client(service.url, token=TOKENS["tenant:quiet"]) as quiet,
            Client(service.url, token=TOKENS["tenant:busy"]) as busy,
            Receiver() as receiver,
        ):
            measure(service, quiet, busy, receiver, revision or "This tree")


if __name__ == "__main__":
    main()
