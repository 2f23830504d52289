"""A slice among floods, in namespaces: users → a → b → servers, with a detour a → c → b that its plan takes.

The ordinary route is the direct one. The service runs on `a`, and an agent on each router that sends.
"""

import json
import os
import secrets
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from itertools import permutations
from pathlib import Path
from typing import NamedTuple

from slicewright.client import Client
from slicewright.model import edits
from slicewright.model.errors import SlicewrightError
from slicewright_producer.agent.classes import CONTROL
from slicewright_producer.agent.kernel import Command, run
from slicewright_producer.agent.namespaces import Host, connect, hosts
from slicewright_producer.agent.streams import Stream, exchange
from slicewright_producer.agent.tc import read_device

_LINK, _BOOKED, _RESERVE, _FLOOD = 10, 6, 3, 30  # Mbit/s
_SLICE, _OTHER = "192.0.2.2", "192.0.2.130"  # Of the users.
_RECORDER, _DIRECT, _DETOUR = "198.51.100.2", "198.51.100.130", "198.51.100.131"  # Of the servers.
_NETS = {"ab": "10.0.1", "ac": "10.0.2", "cb": "10.0.3"}  # The first router is .1, and the second .2.
_CS6 = 0xC0
_PATIENCE = 30  # Seconds.

_TOPOLOGY = {
    "nodes": [{"id": name, "capacity": {"cpu": 4}} for name in "abc"],
    "links": [
        {
            "source": source,
            "target": target,
            "bandwidth": _LINK / 1e3,
            "background": {"mean": _RESERVE / 1e3, "std": 0},
            "unit_cost": 1000 if source + target == "ab" else 1,
        }
        for source, target in map(tuple, _NETS)
    ],
}
_REQUEST = {
    "id": "camera",
    "income": 100,
    "success_probability": 0.99,
    "users": {"distribution": "fixed", "count": 1},
    "functions": [
        {
            "name": name,
            "nodes": [node],
            "prefixes": [prefix],
            "instance": {"cpu": 1},
            "per_user": {"cpu": {"mean": 0.5, "std": 0}},
        }
        for name, node, prefix in (("encoder", "a", "192.0.2.0/25"), ("recorder", "b", "198.51.100.0/25"))
    ],
    "links": [{"source": "encoder", "target": "recorder", "instance": _BOOKED / 1e3}],
}


class FloodResult(NamedTuple):
    """Rates are in Mbit/s. Delays are those that 99% of the packets stay under."""

    booked: float
    without_agent: float
    with_agent: float
    samples: int  # Of a link's background, from the agent.
    by_plan: float  # The share of its packets that crossed the detour, and arrived.
    after_drain: float
    move_seconds: float  # From the drain until it has nine tenths of its rate by the other way.
    delay_ms: float  # Of the slice, when it sends twice its booking.
    control_delay_ms: float
    control_loss: float


def demonstrate(seconds: float, say: Callable[[str], None]) -> FloodResult:
    tokens = {name: secrets.token_hex(16) for name in ("admin", "agent:a", "agent:c")}
    with ExitStack() as stack:
        users, servers, a, b, c, wire = stack.enter_context(hosts(6))
        _cable(users, servers, {"a": a, "b": b, "c": c}, wire)
        camera = Stream(users, _SLICE, servers, _RECORDER, _BOOKED)
        floods = [Stream(users, _OTHER, servers, target, _FLOOD) for target in (_DIRECT, _DETOUR)]
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        (folder / "network.json").write_text(json.dumps(_TOPOLOGY))
        stack.enter_context(a.entered())
        say(f"Starting a service. A slice books {_BOOKED} Mbit/s on links of {_LINK}, and sends as much.")
        up = "up --topology network.json --data-dir data --workers 1"
        listed = ",".join(f"{name}:{token}" for name, token in tokens.items())
        stack.enter_context(_started(up, "is ready", folder, TOKENS=listed, HOST="0.0.0.0"))
        client = stack.enter_context(Client(token=tokens["admin"]))
        if (plan := client.submit(_REQUEST, wait=60)).status != "accepted":
            raise SlicewrightError(f"the slice is {plan.status}")
        say(f"Its plan is {' → '.join(plan.routes[0].path)}. Flooding both ways with {_FLOOD} Mbit/s each.")
        without = exchange([camera, *floods], seconds)[0]
        say("Starting the agents, and flooding again.")
        # `a` reports nothing, or the floods would become its links' reserves and leave no room to move to.
        for node, host, options in (
            (
                "a",
                a,
                "--interface b=to-b --next-hop b=10.0.1.2 --interface c=to-c --next-hop c=10.0.2.2 --no-telemetry",
            ),
            ("c", c, "--interface b=to-b --next-hop b=10.0.3.2 --report-interval 0.5 --url http://10.9.0.1:8000"),
        ):
            with host.entered():
                command = f"agent --node {node} {options}"
                stack.enter_context(_started(command, "agent.started", folder, TOKEN=tokens[f"agent:{node}"]))
        samples = _reported(client)
        steered = exchange([camera, *floods], seconds)[0]
        by_plan = _share_through(c, camera, floods)
        say("Sending twice the booking, beside routing traffic.")
        control = Stream(users, _OTHER, servers, _DETOUR, 0.05, 64, _CS6)
        greedy, routing, *_ = exchange([camera._replace(rate=2 * _BOOKED), control, *floods], seconds)
        say("Draining c.")
        drained = time.monotonic()
        client.set_topology(edits.drain(client.topology(), ["c"]))
        while time.monotonic() < drained + _PATIENCE and _share_through(a, camera, floods) < 0.9:
            pass
        moved = time.monotonic() - drained
        c.ip("link set to-b down")
        after = exchange([camera, *floods], seconds)[0]
        return FloodResult(
            _BOOKED,
            without.share * _BOOKED,
            steered.share * _BOOKED,
            samples,
            by_plan,
            after.share * _BOOKED,
            moved,
            greedy.delay_ms,
            routing.delay_ms,
            1 - routing.share,
        )


def _cable(users: Host, servers: Host, routers: dict[str, Host], wire: Host) -> None:
    a, b, c = routers.values()
    for router in (a, b, c):
        router.forward()
    for ends, net in _NETS.items():
        wire.ip(f"link add {ends} type bridge", f"link set {ends} up")
        for at, (near, far) in enumerate(permutations(ends), 1):
            connect(routers[near], f"to-{far}", wire, f"{ends}-{near}")
            routers[near].ip(f"address add {net}.{at}/24 dev to-{far}")
            wire.ip(f"link set {ends}-{near} master {ends}")
        with wire.entered():  # A veth has no speed, so the wire gives it one, and a short queue that drops.
            run([Command("tc", f"qdisc add dev {ends}-{ends[1]} root tbf rate {_LINK}mbit burst 32k limit 75k")])
    connect(users, "to-a", a, "to-users")
    connect(servers, "to-b", b, "to-servers")
    connect(a, "manage", c, "manage")  # The agent's way to the service.
    users.ip(*(f"address add {each}/24 dev to-a" for each in (_SLICE, _OTHER)), "route add default via 192.0.2.1")
    servers.ip(*(f"address add {each}/24 dev to-b" for each in (_RECORDER, _DIRECT, _DETOUR)))
    servers.ip("route add default via 198.51.100.1")
    a.ip("address add 192.0.2.1/24 dev to-users", "address add 10.9.0.1/24 dev manage")
    a.ip("route add 198.51.100.0/24 via 10.0.1.2", f"route add {_DETOUR} via 10.0.2.2")
    b.ip("address add 198.51.100.1/24 dev to-servers", "route add default via 10.0.1.1")
    c.ip("address add 10.9.0.2/24 dev manage", "route add default via 10.0.2.1", f"route add {_DETOUR} via 10.0.3.2")


@contextmanager
def _started(command: str, ready: str, folder: Path, **settings: str) -> Iterator[None]:
    env = {name: value for name, value in os.environ.items() if not name.startswith("SLICEWRIGHT_")}
    env["no_proxy"] = "*"  # No proxy is within reach of a namespace.
    env |= {f"SLICEWRIGHT_{name}": value for name, value in settings.items()}
    words, log = command.split(), folder / f"{secrets.token_hex(4)}.log"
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


def _share_through(router: Host, camera: Stream, floods: list[Stream]) -> float:
    """Of a short stream in the floods: the lesser of what arrives, and what the slice's class towards b sends."""

    def sent() -> int:
        with router.entered():
            return sum(size for minor, size in read_device("to-b").sent.items() if minor > CONTROL)

    before = sent()
    arrived = exchange([camera, *floods], 0.35, warm_up=0)[0]
    return min(arrived.share, (sent() - before) / arrived.offered)


def _reported(client: Client) -> int:
    until = time.monotonic() + _PATIENCE
    while time.monotonic() < until:
        link = next(each for each in client.resources().resources if (each.source, each.target) == ("c", "b"))
        if link.samples:
            return link.samples
        time.sleep(0.1)
    raise SlicewrightError("the agent reported no background")
