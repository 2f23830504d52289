"""A slice and a flood share a link, in namespaces: users → a → wire → b. The service and the agent run on `a`."""

import json
import os
import random
import secrets
import socket
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any, NamedTuple

from slicewright.client import Client
from slicewright.model.errors import SlicewrightError
from slicewright_producer.agent import tc
from slicewright_producer.agent.namespaces import Host, connect, hosts

_LINK, _BOOKED, _RESERVE, _FLOOD = 10, 6, 3, 30  # Mbit/s
_PAYLOAD, _HEADERS = bytes(1400), 42
_SLICE, _OTHER, _RECEIVER = "192.0.2.2", "192.0.2.130", "198.51.100.2"
_SO_RCVBUFFORCE = 33
_WARM_UP, _STALL, _SETTLING = 0.3, 0.05, 0.3  # Seconds.

_TOPOLOGY = {
    "nodes": [{"id": name, "capacity": {"cpu": 4}} for name in "ab"],
    "links": [
        {"source": "a", "target": "b", "bandwidth": _LINK / 1e3, "background": {"mean": _RESERVE / 1e3, "std": 0}}
    ],
}
_REQUEST = {
    "id": "camera",
    "income": 100,
    "success_probability": 0.99,
    "users": {"distribution": "fixed", "count": 1},
    "functions": [
        {"name": name, "nodes": [node], "instance": {"cpu": 1}, "per_user": {"cpu": {"mean": 0.5, "std": 0}}}
        for name, node in (("encoder", "a"), ("recorder", "b"))
    ],
    "links": [{"source": "encoder", "target": "recorder", "instance": _BOOKED / 1e3}],
    "traffic": {"prefixes": ["192.0.2.0/25"]},
}


class FloodResult(NamedTuple):
    """Rates are in Mbit/s."""

    booked: float
    without_agent: float
    with_agent: float
    samples: int  # Of the link's background, from the agent.


def demonstrate(seconds: float, say: Callable[[str], None]) -> FloodResult:
    admin, agent = secrets.token_hex(16), secrets.token_hex(16)
    with ExitStack() as stack:
        users, a, wire, b = stack.enter_context(hosts(4))
        _cable(users, a, wire, b)
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        (folder / "network.json").write_text(json.dumps(_TOPOLOGY))
        stack.enter_context(a.entered())
        say(f"Starting a service. A slice books {_BOOKED} Mbit/s of a link of {_LINK}, and sends as much.")
        up = "up --topology network.json --data-dir data --workers 1"
        stack.enter_context(_started(up, "is ready", folder, TOKENS=f"admin:{admin},agent:a:{agent}"))
        client = stack.enter_context(Client(token=admin))
        if (plan := client.submit(_REQUEST, wait=60)).status != "accepted":
            raise SlicewrightError(f"the slice is {plan.status}")
        say(f"Flooding the link with {_FLOOD} Mbit/s of other traffic.")
        without = _flood(users, b, seconds)
        say("Starting the agent, and flooding again.")
        command = "agent --node a --interface b=to-b --interval 0.25 --report-interval 0.25"
        stack.enter_context(_started(command, "agent.started", folder, TOKEN=agent))
        protected = _flood(users, b, seconds)
        return FloodResult(_BOOKED, without, protected, _reported(client))


def _cable(users: Host, a: Host, wire: Host, b: Host) -> None:
    connect(users, "to-a", a, "to-users")
    connect(a, "to-b", wire, "left")
    connect(wire, "right", b, "to-a")
    users.ip(*(f"address add {each}/24 dev to-a" for each in (_SLICE, _OTHER)), "route add default via 192.0.2.1")
    a.ip("address add 192.0.2.1/24 dev to-users", "address add 198.51.100.1/24 dev to-b")
    wire.ip("link add both type bridge", "link set left master both", "link set right master both", "link set both up")
    b.ip(f"address add {_RECEIVER}/24 dev to-a", "route add default via 198.51.100.1")
    with a.entered():
        Path("/proc/sys/net/ipv4/ip_forward").write_text("1")
    with wire.entered():  # A veth has no speed, so the wire gives it one, and a short queue that drops.
        tc.run(
            [
                "qdisc add dev right root handle 1: htb default 1",
                f"class add dev right parent 1: classid 1:1 htb rate {_LINK}mbit burst 32k cburst 32k quantum 1514",
                "qdisc add dev right parent 1:1 pfifo limit 50",
            ]
        )


@contextmanager
def _started(command: str, ready: str, folder: Path, **settings: str) -> Iterator[None]:
    env = {name: value for name, value in os.environ.items() if not name.startswith("SLICEWRIGHT_")}
    env |= {f"SLICEWRIGHT_{name}": value for name, value in settings.items()}
    words, log = command.split(), folder / f"{command.split()[0]}.log"
    with log.open("w") as output:
        process = subprocess.Popen(
            [sys.executable, "-m", "slicewright_producer", *words], cwd=folder, env=env, stdout=output, stderr=output
        )
    try:
        until = time.monotonic() + 120
        while ready not in (text := log.read_text()):
            if process.poll() is not None or time.monotonic() > until:
                raise SlicewrightError(f"`slicewright {words[0]}` did not start: {text[-500:]}")
            time.sleep(0.05)
        yield
    finally:
        process.terminate()
        process.wait()


def _flood(users: Host, b: Host, seconds: float) -> float:
    """The slice's rate at the receiver, with headers."""
    with ExitStack() as stack:

        def bound(host: Host, address: str) -> socket.socket:
            with host.entered():
                made = stack.enter_context(socket.socket(socket.AF_INET, socket.SOCK_DGRAM))
            made.bind((address, 0))
            made.setblocking(False)
            return made

        receiver, sink = bound(b, _RECEIVER), bound(b, _RECEIVER)
        receiver.setsockopt(socket.SOL_SOCKET, _SO_RCVBUFFORCE, 8 << 20)
        streams = [(bound(users, _SLICE), receiver.getsockname()), (bound(users, _OTHER), sink.getsockname())]
        _exchange(streams, receiver, _WARM_UP)
        return _exchange(streams, receiver, seconds)


def _exchange(streams: list[tuple[socket.socket, Any]], receiver: socket.socket, seconds: float) -> float:
    megabits = (len(_PAYLOAD) + _HEADERS) * 8 / 1e6
    sent, received, elapsed, end, started = [0, 0], 0, 0.0, seconds, time.monotonic()
    while elapsed < end:
        before, elapsed = elapsed, time.monotonic() - started
        if elapsed - before > _STALL:  # On a busy machine, let the late packets arrive before the count ends.
            end = min(max(end, elapsed + _SETTLING), 3 * seconds)
        due = [
            at for at, rate in enumerate((_BOOKED, _FLOOD)) for _ in range(int(elapsed * rate / megabits) - sent[at])
        ]
        random.shuffle(due)  # In a fixed order, one stream would always find the queue full.
        for at in due:
            sent[at] += 1
            with suppress(BlockingIOError):
                streams[at][0].sendto(_PAYLOAD, streams[at][1])
        with suppress(BlockingIOError):
            while receiver.recv(2048):
                received += 1
        time.sleep(0.002)
    return received * megabits / elapsed


def _reported(client: Client) -> int:
    until = time.monotonic() + 30
    while time.monotonic() < until:
        link = next(each for each in client.resources().resources if (each.source, each.target) == ("a", "b"))
        if link.samples:
            return link.samples
        time.sleep(0.1)
    raise SlicewrightError("the agent reported no background")
