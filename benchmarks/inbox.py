"""The inbox beside HTTP, on one service with durable writes: requests until decided, samples until in the reserves."""

import argparse
import http.client
import json
import statistics
import tempfile
import time
from collections import defaultdict
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from itertools import count, cycle, islice

import redis

from benchmarks.load import TEMPLATES
from benchmarks.service import NETWORK, cpu_seconds, roomy, running
from slicewright_producer.cli.common import print_table
from tests.servers import eventually

PREFIX = "slicewright:default:"
CONNECTIONS = 8
ROUTES = {"slice.request": "/v1/slices", "telemetry": "/v1/telemetry"}


def by_http(service, kind, bodies):
    with closing(http.client.HTTPConnection(service.url.removeprefix("http://"))) as connection:
        for body in bodies:
            connection.request("POST", ROUTES[kind], body, {"Content-Type": "application/json"})
            answer = connection.getresponse()
            assert (answer.read() and answer.status) == 202


def by_inbox(service, kind, bodies):
    """One round trip for each, as with HTTP."""
    with closing(redis.Redis.from_url(service.redis_url())) as server:
        for body in bodies:
            server.xadd(PREFIX + "inbox", {"type": kind, "data": body})


def measure(service, server, send, kind, bodies):
    """The seconds until all are stored and until all have taken effect, and the processor's seconds."""
    before, started = sum(cpu_seconds(service).values()), time.perf_counter()
    with ThreadPoolExecutor(CONNECTIONS) as pool:
        list(pool.map(lambda first: send(service, kind, bodies[first::CONNECTIONS]), range(CONNECTIONS)))
    eventually(lambda: not server.xlen(PREFIX + "inbox"), 600, 0.005)
    stored = time.perf_counter() - started
    eventually(lambda: not server.hlen(PREFIX + "jobs"), 600, 0.005)
    eventually(lambda: not int(server.hget(PREFIX + "telemetry:state", "backlog") or 0), 600, 0.005)
    return stored, time.perf_counter() - started, sum(cpu_seconds(service).values()) - before


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="two rounds in place of six")
    rounds, numbers, rows = 2 if parser.parse_args().quick else 6, count(), []
    nodes = json.loads(NETWORK.read_text())["nodes"]
    resources = cycle([{"node": node["id"], "resource": name} for node in nodes for name in node["capacity"]])

    def request():
        return {"id": f"s{(number := next(numbers))}", "template": TEMPLATES[number % 3]}

    def samples(size):
        return lambda: {"samples": [each | {"value": 0.1} for each in islice(resources, size)]}

    cases = {  # The kind, a body, how many bodies a round has, and what each counts for.
        "requests": ("slice.request", request, 400, 1),
        "samples, 1 in a body": ("telemetry", samples(1), 1000, 1),
        "samples, 1,000 in a body": ("telemetry", samples(1000), 100, 1000),
    }
    with (
        tempfile.TemporaryDirectory() as folder,
        running(2, roomy(folder, 60)) as service,
        closing(redis.Redis.from_url(service.redis_url())) as server,
    ):
        for name, (kind, body, number, each) in cases.items():
            measured = defaultdict(list)
            for turn in range(rounds + 1):  # The first warms up. Each way goes first as often as the other.
                for send in (by_http, by_inbox)[:: -1 if turn % 2 else 1]:
                    bodies = [json.dumps(body()) for _ in range(number)]
                    measured[send].append(measure(service, server, send, kind, bodies))
            for send, (_, *turns) in measured.items():
                rates = (round(number * each / statistics.mean(column)) for column in zip(*turns, strict=True))
                rows.append([name, send.__name__.removeprefix("by_"), *rates])
        assert not server.hexists(PREFIX + "counters", "events\tinbox.refused")
    columns = ("what", "by", "stored/s", "in effect/s", "for a CPU second")
    print_table(columns, rows, f"{CONNECTIONS} connections, two workers")


if __name__ == "__main__":
    main()
