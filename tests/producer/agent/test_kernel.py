"""The agent against the kernel, in network namespaces of the tests' own."""

import ipaddress
import random
import socket

import pytest

from slicewright.model.errors import SlicewrightError, UnavailableError
from slicewright.model.shaping import LinkShaping
from slicewright_producer.agent import tc
from slicewright_producer.agent.classes import DEFAULT, changes, numbered
from slicewright_producer.agent.loop import Agent
from tests.harness import fixed
from tests.producer.agent.conftest import chain
from tests.support import run_cli


@pytest.fixture
def inside(client, site, host):
    """`tc` acts on the namespace, while the service stays reachable from this thread."""
    run = tc._tc

    def within(*arguments, **options):
        with host.entered():
            return run(*arguments, **options)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(tc, "_tc", within)
        yield host


def rates():
    return sorted(each.rate // 10**6 for each in tc.read_device("out").classes.values())


def send(host, address, count=3):
    with host.entered(), socket.socket(socket.AF_INET6 if ":" in address else socket.AF_INET, socket.SOCK_DGRAM) as out:
        for _ in range(count):
            out.sendto(bytes(1000), (address, 9))


def test_any_shaping_leads_to_any_other_in_one_round(host):
    rng = random.Random(7)

    def prefix():
        kind, bits = rng.choice([(ipaddress.IPv4Network, 32), (ipaddress.IPv6Network, 128)])
        return str(kind((rng.choice([0, 2**bits // 3]), rng.choice([0, 1, 24, 32, bits - 1, bits])), strict=False))

    with host.entered():
        for _ in range(15):
            pool = sorted({prefix() for _ in range(8)})
            slices = [
                {"id": name, "rate": 10 ** rng.uniform(-8, 3), "prefixes": pool[index::3]}
                for index, name in enumerate(rng.sample(["a/b", "é", "x y", "z"], rng.randrange(4)))
            ]
            link = LinkShaping(
                target="b", bandwidth=10 ** rng.uniform(-4, 3), reserve=rng.choice([0, 1]), slices=slices
            )
            tc.run(changes("out", tc.read_device("out"), link))
            device = tc.read_device("out")
            assert changes("out", device, link) == []
            assert len(device.classes) == 2 + len(slices)
            assert len(device.filters) == 2 + 2 * sum(len(each["prefixes"]) for each in slices)


@pytest.mark.parametrize(
    ("source", "target", "prefixes"),
    [("192.0.2.1", "192.0.2.2", "192.0.2.128/25"), ("2001:db8::1", "2001:db8::2", "2001:db8:1::/48")],
)
def test_packets_go_to_the_senders_class_then_the_receivers_then_the_default(host, source, target, prefixes):
    owners = {"from": source, "to": target, "neither": prefixes}
    for expected in ("from", "to", None):
        slices = [{"id": name, "rate": 0.01, "prefixes": [prefix]} for name, prefix in owners.items()]
        link = LinkShaping(target="b", bandwidth=0.1, reserve=0.01, slices=slices)
        with host.entered():
            tc.run(changes("out", tc.read_device("out"), link))
            before = tc.read_device("out").counters
            send(host, target)
            after = tc.read_device("out").counters
        names = {DEFAULT: None} | {minor: each.id for minor, each in numbered(link).items()}
        assert [name for minor, name in names.items() if after[minor].bytes - before[minor].bytes > 3000] == [expected]
        owners.pop(expected, None)


def test_it_follows_the_plans_in_place_through_restarts_and_outages(site, client, inside, monkeypatch):
    site.submit("stays", **chain("a", "b", prefixes=["192.0.2.2"]))
    site.submit("goes", **chain("a", "b", mbits=5, prefixes=["10.0.0.0/8"]))
    Agent(client, "a", {"b": "out"}).start()
    assert rates() == [5, 10, 20, 100]
    send(inside, "192.0.2.2")
    site.slices.release("goes")
    site.resize("stays", users=fixed(3))
    (agent := Agent(client, "a", {"b": "out"}, 0)).step()
    assert rates() == [20, 30, 100]
    assert any(each.bytes > 3000 for minor, each in tc.read_device("out").counters.items() if minor > DEFAULT)

    def away(*_):
        raise UnavailableError("away")

    site.slices.release("stays")
    with monkeypatch.context() as patch:
        patch.setattr(client, "shaping", away)
        agent.step()
        (restarted := Agent(client, "a", {"b": "out"})).start()
        restarted.step()
    assert rates() == [20, 30, 100]
    tc.run(["qdisc del dev out root"])
    agent.step()
    assert rates() == [20, 100]
    site.change(lambda topology: topology.model_copy(update={"links": topology.links[1:]}))
    agent.step()
    assert not tc.read_device("out").ours


def test_it_reports_both_kinds_apart_and_outlives_a_refusal(site, client, inside, monkeypatch):
    site.submit("s", **chain("a", "b", prefixes=["192.0.2.2"]))
    batches, post = [], client.send_telemetry

    def refusing_usage(samples):
        batches.append(samples)
        if "slice" in samples[0]:
            raise SlicewrightError("not taken", status=422)
        return post(samples)

    monkeypatch.setattr(client, "send_telemetry", refusing_usage)
    agent = Agent(client, "a", {"b": "out"}, 0)
    for _ in range(4):
        agent.step()
        send(inside, "192.0.2.2", 20)
    assert [[(s.get("slice"), s["source"], s["target"]) for s in batch] for batch in batches] == 2 * [
        [(None, "a", "b")],
        [("s", "f0", "f1")],
    ]
    assert batches[1][0]["value"] > 10 * batches[0][0]["value"]
    assert batches[1][0]["time"] == batches[0][0]["time"]


def test_it_touches_nothing_that_it_did_not_make(client, inside):
    inside.ip("link add spare type veth peer name spare-end")
    tc.run(["qdisc add dev out root handle 1: htb"])
    with pytest.raises(SlicewrightError, match=r"out has a qdisc that the agent did not make \(htb 1:\)"):
        Agent(client, "a", {"b": "out"}).start()
    with pytest.raises(SlicewrightError, match="no link leads from 'a' to 'B'; did you mean 'b'"):
        Agent(client, "a", {"B": "spare"}).start()
    with pytest.raises(SlicewrightError, match="gone: this host has no such device"):
        Agent(client, "a", {"b": "gone"}).start()
    assert Agent(client, "a", {"b": "spare"}).commands(dry_run=True)
    assert not tc.read_device("spare").ours
    (agent := Agent(client, "a", {"b": "spare"})).start()
    tc.run(["class add dev spare parent 51ce:1 classid 51ce:99 htb rate 1mbit"])
    assert agent.commands() == []
    with inside.entered():
        assert run_cli("agent", "--node", "a", "--interface", "b=out", "--interface", "c=spare", "--remove").stdout
    assert (tc.read_device("out").foreign, tc.read_device("spare")) == ("htb 1:", tc.UNSHAPED)
