import socket
import threading
from contextlib import ExitStack

import pytest
import uvicorn
from pydantic import SecretStr

from slicewright.client import Client
from slicewright.model.topology import Topology
from slicewright_producer.agent.namespaces import NoNamespacesError, connect, hosts
from slicewright_producer.api.app import create_app

TOKEN = "agent-of-a-0123456789"


@pytest.fixture
def site(make_harness):
    """A line a - b - c of 100 Mbit/s, with a reserve of 20."""
    link = {"bandwidth": 0.1, "background": {"mean": 0.02, "std": 0}}
    nodes = [{"id": name, "capacity": {"cpu": 100}} for name in "abc"]
    return make_harness(Topology(nodes=nodes, links=[{"source": s, "target": t, **link} for s, t in ("ab", "bc")]))


@pytest.fixture
def client(site):
    """With the token of a's agent, against the API in this process."""
    app = create_app(site.database.settings.model_copy(update={"tokens": SecretStr(f"agent:a:{TOKEN}")}))
    server = uvicorn.Server(uvicorn.Config(app, log_config=None))
    with socket.create_server(("127.0.0.1", 0)) as listener:
        (thread := threading.Thread(target=server.run, args=[[listener]])).start()
        with Client(f"127.0.0.1:{listener.getsockname()[1]}", token=TOKEN) as client:
            yield client
        server.should_exit = True
        thread.join()


@pytest.fixture
def host():
    """The test runs inside a namespace, whose device `out` leads to another."""
    with ExitStack() as stack:
        try:
            near, far = stack.enter_context(hosts(2))
        except NoNamespacesError as error:
            pytest.skip(str(error))
        connect(near, "out", far, "in")
        far.ip("address add 192.0.2.2/24 dev in", "address add 2001:db8::2/64 dev in nodad")
        near.ip("address add 192.0.2.1/24 dev out", "address add 2001:db8::1/64 dev out nodad")
        yield near


def chain(*hosts, mbits=10, prefixes=(), **fields):
    """A request with one function on each of `hosts`, joined in that order."""
    one = {"instance": {"cpu": 1}, "per_user": {"cpu": {"mean": 1, "std": 0}}}
    return {
        "income": 1000,
        "success_probability": 0.9,
        "users": {"distribution": "fixed", "count": 1},
        "functions": [{"name": f"f{n}", "nodes": list(nodes), **one} for n, nodes in enumerate(hosts)],
        "links": [{"source": f"f{n}", "target": f"f{n + 1}", "instance": mbits / 1e3} for n in range(len(hosts) - 1)],
        **({"traffic": {"prefixes": prefixes}} if prefixes else {}),
        **fields,
    }
