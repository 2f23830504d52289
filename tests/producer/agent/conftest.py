import socket
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from ipaddress import ip_address
from itertools import zip_longest

import pytest
import uvicorn
from pydantic import SecretStr

from slicewright.client import Client
from slicewright.model.topology import Topology
from slicewright_producer.agent.kernel import netlink
from slicewright_producer.agent.namespaces import NoNamespacesError, connect, hosts
from slicewright_producer.api.app import create_app

TOKEN = "agent-0123456789-of-"


@pytest.fixture
def site(make_harness):
    """A line a - b - c of 100 Mbit/s, with a reserve of 20."""
    link = {"bandwidth": 0.1, "background": {"mean": 0.02, "std": 0}}
    nodes = [{"id": name, "capacity": {"cpu": 100}} for name in "abc"]
    return make_harness(Topology(nodes=nodes, links=[{"source": s, "target": t, **link} for s, t in ("ab", "bc")]))


@pytest.fixture
def clients(site):
    """By node, with its agent's token, against the API in this process. They work from inside a namespace too."""
    tokens = ",".join(f"agent:{node}:{TOKEN}{node}" for node in "abc")
    app = create_app(site.database.settings.model_copy(update={"tokens": SecretStr(tokens)}))
    server = uvicorn.Server(uvicorn.Config(app, log_config=None))
    with socket.create_server(("127.0.0.1", 0)) as listener, ThreadPoolExecutor(1) as outside, ExitStack() as stack:
        (thread := threading.Thread(target=server.run, args=[[listener]])).start()
        outside.submit(int).result()  # A thread stays in the namespace where it began.
        made = {node: Client(f"127.0.0.1:{listener.getsockname()[1]}", token=TOKEN + node) for node in "abc"}
        for each in map(stack.enter_context, made.values()):
            each._call = lambda *given, call=each._call, **named: outside.submit(call, *given, **named).result()
        yield made
        server.should_exit = True
        thread.join()


@pytest.fixture
def client(clients):
    return clients["a"]


@pytest.fixture
def make_hosts():
    with ExitStack() as stack:

        def make(count):
            try:
                return stack.enter_context(hosts(count))
            except NoNamespacesError as error:
                pytest.skip(str(error))

        yield make


@pytest.fixture
def host(make_hosts):
    """A namespace, whose device `out` leads to another."""
    near, far = make_hosts(2)
    connect(near, "out", far, "in")
    far.ip("address add 192.0.2.2/24 dev in", "address add 2001:db8::2/64 dev in nodad")
    near.ip("address add 192.0.2.1/24 dev out", "address add 2001:db8::1/64 dev out nodad")
    know(near, "out", far, "in", "192.0.2.2", "2001:db8::2")
    return near


def know(host, device, other, peer, *addresses):
    """Fixed neighbours, so that a packet has arrived when the call that sends it returns."""
    with other.entered(), netlink() as route:
        hardware = route.link("get", ifname=peer)[0].get("address")
    host.ip(*(f"neighbour replace {each} lladdr {hardware} dev {device}" for each in addresses))


def send(host, target, count=3, payload=bytes(1000), port=9, source=None, options=()):
    with host.entered(), socket.socket(socket.AF_INET6 if ":" in target else socket.AF_INET, socket.SOCK_DGRAM) as out:
        if source:
            out.bind((source, 0))
        for option in options:
            out.setsockopt(*option)
        for _ in range(count):
            out.sendto(payload, (target, port))


def gtp(source, target, header="30ff000000000001"):
    """A G-PDU with an inner packet of about 1,000 bytes."""
    start = bytes.fromhex("6000000003e81140" if ":" in source else "450003fc0000000040110000")
    return bytes.fromhex(header) + start + ip_address(source).packed + ip_address(target).packed + bytes(1000)


def chain(*hosts, mbits=10, prefixes=(), behind=(), **fields):
    """A request with one function on each of `hosts`, joined in that order. `behind` has the prefixes of each."""
    one = {"instance": {"cpu": 1}, "per_user": {"cpu": {"mean": 1, "std": 0}}}
    return {
        "income": 1000,
        "success_probability": 0.9,
        "users": {"distribution": "fixed", "count": 1},
        "functions": [
            {"name": f"f{n}", "nodes": list(nodes), "prefixes": own, **one}
            for n, (nodes, own) in enumerate(zip_longest(hosts, behind))
        ],
        "links": [{"source": f"f{n}", "target": f"f{n + 1}", "instance": mbits / 1e3} for n in range(len(hosts) - 1)],
        **({"traffic": {"prefixes": prefixes}} if prefixes else {}),
        **fields,
    }
