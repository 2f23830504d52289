"""What open event streams cost a decision, beside the same request alone."""

import argparse
import multiprocessing
import selectors
import socket
import statistics
import tempfile
import time
from contextlib import contextmanager
from itertools import count
from urllib.parse import urlsplit

from slicewright.client import Client
from slicewright_producer.cli.common import print_table
from slicewright_producer.listening import allow_many_connections
from tests.service_support import Service
from tests.support import EXAMPLES

ADMIN, BUSY = "admin-0123456789abcdef", "busy-0123456789abcdef"
IDLE = [f"idle-0123456789abcdef-{n}" for n in range(100)]
TOKENS = ",".join([f"admin:{ADMIN}", f"tenant:busy:{BUSY}", *(f"tenant:t{n}:{t}" for n, t in enumerate(IDLE))])
# The tokens that the watchers take in turn, and whether they read.
CASES = {
    "other tenants": (IDLE, True),
    "half other tenants, half admins": ([token for idle in IDLE for token in (idle, ADMIN)], True),
    "admins, who get every event": ([ADMIN], True),
    "admins who never read": ([ADMIN], False),
}


def _watch(url, tokens, watchers, reading, pipe):
    """Holds the streams open. Asked with an event's id, it answers once every admin has received that event."""
    allow_many_connections()
    address, selector, tails = urlsplit(url), selectors.DefaultSelector(), {}
    streams = [socket.create_connection((address.hostname, address.port)) for _ in range(watchers)]
    for n, stream in enumerate(streams):
        token = tokens[n % len(tokens)]
        stream.sendall(f"GET /v1/events HTTP/1.1\r\nHost: x\r\nAuthorization: Bearer {token}\r\n\r\n".encode())
        assert stream.recv(4096).startswith(b"HTTP/1.1 200")
        if reading:
            selector.register(stream, selectors.EVENT_READ)
            tails |= {stream: b""} if token == ADMIN else {}
    selector.register(pipe, selectors.EVENT_READ)
    pipe.send("open")
    last = None
    while last is None or not all(last in tail for tail in tails.values()):
        for key, _ in selector.select():
            if key.fileobj is pipe:
                last = f"id: {pipe.recv()}\n".encode()
            elif (data := key.fileobj.recv(1 << 19)) and key.fileobj in tails:
                tails[key.fileobj] = (tails[key.fileobj] + data[-20_000:])[-20_000:]
        time.sleep(0.005)  # The watchers share the cores with the service, so they are kept light.
    pipe.send("received")


@contextmanager
def watching(url, tokens, watchers, reading):
    context = multiprocessing.get_context("spawn")
    pipe, far_end = context.Pipe()
    process = context.Process(target=_watch, args=(url, tokens, watchers, reading, far_end))
    process.start()
    far_end.close()
    try:
        pipe.recv()
        yield pipe
    finally:
        process.kill()
        process.join()


def idle_watchers(rounds=3, watchers=1000, requests=100):
    """Each case takes turns with the same requests alone, so that a machine whose speed drifts favours neither."""
    names, rows = map("s{}".format, count()), []
    with (
        tempfile.TemporaryDirectory() as folder,
        Service(
            folder, topology=EXAMPLES / "fat-tree-1002.json", env={"SLICEWRIGHT_TOKENS": TOKENS}, token=ADMIN
        ) as service,
        Client(service.url, token=BUSY) as tenant,
    ):

        def decide():
            name, started = next(names), time.perf_counter()
            assert tenant.submit({"id": name, "template": "hd-video"}, wait=60).status == "accepted"
            seconds = time.perf_counter() - started
            tenant.release(name)
            return 1000 * seconds

        def last_event():
            with service.http.stream("GET", "/v1/events") as answer:
                return next(line[4:] for line in answer.iter_lines() if line.startswith("id: "))

        for _ in range(30):
            decide()
        for case, (tokens, reading) in CASES.items():
            alone, watched, lags = [], [], []
            for _ in range(rounds):
                alone += [decide() for _ in range(requests)]
                with watching(service.url, tokens, watchers, reading) as pipe:
                    watched += [decide() for _ in range(requests)]
                    started = time.perf_counter()
                    pipe.send(last_event())
                    assert pipe.poll(60), "a watcher never got the last event"
                    lags.append(time.perf_counter() - started)
                time.sleep(0.5)  # For the API to close the streams.
            medians = statistics.median(alone), statistics.median(watched)
            tails = (statistics.quantiles(times, n=100)[98] for times in (alone, watched))
            lag = round(max(lags), 1) if reading and ADMIN in tokens else None
            rows.append([case, *(round(ms, 1) for ms in (*medians, *tails)), round(medians[1] / medians[0], 2), lag])
    columns = ("watchers", "alone ms", "watched ms", "alone p99", "watched p99", "ratio", "last delivery s")
    print_table(columns, rows, f"Submit to plan, median, with {watchers:,} open event streams")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="one round")
    idle_watchers(1 if parser.parse_args().quick else 3)


if __name__ == "__main__":
    main()
