"""The agent against the kernel, in network namespaces of the tests' own."""

import ipaddress
import random
import socket

import pytest

from slicewright.model.errors import SlicewrightError, UnavailableError
from slicewright.model.shaping import LinkShaping
from slicewright_producer.agent import nft
from slicewright_producer.agent.classes import CONTROL, DEFAULT, changes, numbered, table_name
from slicewright_producer.agent.kernel import Command, run
from slicewright_producer.agent.loop import Agent
from slicewright_producer.agent.meter import Meter, link_readings
from slicewright_producer.agent.tc import read_device
from tests.harness import fixed
from tests.producer.agent.conftest import chain, gtp, send
from tests.support import run_cli

UDP_SEGMENT = 103


@pytest.fixture
def inside(site, client, host):
    site.topology()  # The connection to Redis is made outside.
    with host.entered():
        yield host


def tc(*lines):
    run(Command("tc", line) for line in lines)


def due(link, name="out"):
    device = read_device(name)
    return changes(device, nft.read(table_name(device)), link)


def rates():
    return sorted(each.rate // 10**6 for minor, each in read_device("out").classes.items() if minor != CONTROL)


def shaped(host, name="out", **owners):
    """Gives each owner a class. Returns a function that sends packets, and says whose classes took them."""
    slices = [{"id": owner, "rate": 1, "prefixes": prefixes} for owner, prefixes in owners.items()]
    link = LinkShaping(target="b", bandwidth=10, reserve=1, slices=slices)
    names = {DEFAULT: "default", CONTROL: "control"} | {minor: each.id for minor, each in numbered(link).items()}
    with host.entered():
        run(due(link, name))

    def taken(*arguments, **options):
        with host.entered():
            before = read_device(name).sent
            send(host, *arguments, **options)
            after = read_device(name).sent
        return " ".join(owner for minor, owner in names.items() if after[minor] - before[minor] > 3000)

    return taken


def test_any_shaping_leads_to_any_other_in_one_round(host):
    rng = random.Random(7)

    def prefix():
        kind, bits = rng.choice([(ipaddress.IPv4Network, 32), (ipaddress.IPv6Network, 128)])
        return str(kind((rng.choice([0, 2**bits // 3]), rng.choice([0, 1, 24, 32, bits - 1, bits])), strict=False))

    with host.entered():
        for _ in range(8):
            pool = sorted({prefix() for _ in range(8)})
            slices = [
                {"id": name, "rate": 10 ** rng.uniform(-8, 3), "prefixes": pool[index::3]}
                for index, name in enumerate(rng.sample(["a/b", "é", "x y", "z"], rng.randrange(4)))
            ]
            link = LinkShaping(
                target="b", bandwidth=10 ** rng.uniform(-4, 3), reserve=rng.choice([0, 1]), slices=slices
            )
            run(due(link))
            assert due(link) == []
            device = read_device("out")
            assert (len(device.classes), len(device.queues)) == (3 + len(slices), 2 + len(slices))
            assert len(nft.read(table_name(device)).counters) == len(slices)


@pytest.mark.parametrize(
    ("source", "target", "prefixes"),
    [("192.0.2.1", "192.0.2.2", "192.0.2.128/25"), ("2001:db8::1", "2001:db8::2", "2001:db8:1::/48")],
)
def test_packets_go_to_the_senders_class_then_the_receivers_then_the_default(host, source, target, prefixes):
    owners = {"sender": [source], "receiver": [target], "neither": [prefixes]}
    for expected in ("sender", "receiver", "default"):
        assert shaped(host, **owners)(target) == expected
        owners.pop(expected, None)


@pytest.mark.parametrize("outer", ["192.0.2.2", "2001:db8::2"])
def test_gtp_u_goes_by_its_inner_addresses_unless_the_outer_are_a_slices(host, outer):
    taken = shaped(host, mobile=["10.45.0.0/16", "2001:db8:45::/48"])
    headers = {
        "30ff000000000001": "mobile",
        "32ff00000000000100070085": "mobile",  # A sequence number. Without the flag, the extension's type is ignored.
        "34ff00000000000100000000": "mobile",
        "34ff0000000000010000008501100900": "mobile",  # 5G's PDU session container.
        "36ff00000000000100070085030809000000000000000000": "mobile",
        "34ff000000000001000000c00100078501100900": "mobile",
        "3001000000000001": "default",  # An echo request.
        "48ff000000000001": "default",  # Version 2.
    }
    for header, expected in headers.items():
        for ends in (("10.45.0.9", "203.0.113.1"), ("2001:db8:9::1", "2001:db8:45::9")):
            assert taken(outer, payload=gtp(*ends, header), port=2152) == expected, (header, ends)
    packet = gtp("10.45.0.9", "203.0.113.1")
    assert taken(outer, payload=packet, port=2153) == "default"
    assert taken(outer, payload=gtp("10.46.0.9", "203.0.113.1"), port=2152) == "default"
    assert shaped(host, mobile=["10.45.0.0/16"], tunnel=[outer])(outer, payload=packet, port=2152) == "tunnel"


@pytest.mark.parametrize(
    ("target", "option"),
    [("192.0.2.2", (socket.IPPROTO_IP, socket.IP_TOS)), ("2001:db8::2", (socket.IPPROTO_IPV6, socket.IPV6_TCLASS))],
)
def test_network_control_has_a_class_that_a_slice_cannot_enter(host, target, option):
    taken = shaped(host)
    assert [taken(target, options=[(*option, tos)]) for tos in (0xC0, 0xE0, 0xB8)] == ["control", "control", "default"]
    assert shaped(host, marks=[target])(target, options=[(*option, 0xC0)]) == "marks"


def test_a_port_of_a_bridge_is_shaped_too(host):
    host.ip("link add both type bridge", "link set out master both", "link set both up", "address flush dev out")
    host.ip("address add 192.0.2.1/24 dev both", "neighbour add 192.0.2.2 lladdr 02:00:00:00:00:01 dev both")
    assert shaped(host, own=["192.0.2.2"])("192.0.2.2") == "own"


def test_offloaded_packets_pass_a_short_queue_and_count_in_full_when_dropped(host):
    measured = {"id": "s", "rate": 0.0005, "prefixes": ["192.0.2.2"], "measures": {"source": "f", "target": "g"}}
    link, meter = LinkShaping(target="b", bandwidth=0.001, reserve=0, slices=[measured]), Meter(1)

    def read(now):
        device = read_device("out")
        samples = meter.read(link_readings("a", link, device, nft.read(table_name(device)).counters, now))
        return [each["value"] * 1e9 / 8 for each in samples if "slice" in each], device.sent[next(iter(numbered(link)))]

    with host.entered():
        run(due(link))
        read(0)
        send(host, "192.0.2.2", 50, bytes(40 * 1400), options=[(socket.IPPROTO_UDP, UDP_SEGMENT, 1400)])
        (offered,), sent = read(1)
        assert offered == pytest.approx(50 * 40 * 1442, rel=0.01)
        assert 0 < sent < offered / 2
        send(host, "192.0.2.2", 100, bytes(58))
        assert read(2)[0] == [pytest.approx(100 * 100)]


def test_it_takes_over_from_an_agent_that_used_filters_and_mends_its_table(host):
    link = LinkShaping(
        target="b", bandwidth=1, reserve=0, slices=[{"id": "s", "rate": 0.1, "prefixes": ["10.0.0.0/8"]}]
    )
    with host.entered():
        tc(
            "qdisc add dev out root handle 51ce: htb default 2",
            "class add dev out parent 51ce: classid 51ce:1 htb rate 1gbit quantum 16384",
            "class add dev out parent 51ce:1 classid 51ce:1000 htb rate 1mbit quantum 16384",
            "filter add dev out parent 51ce: protocol ip prio 103 u32 match ip src 10.0.0.0/8 flowid 51ce:1000",
        )
        for damage in ("flush table", "delete table"):
            assert run(due(link))
            assert due(link) == []
            run([Command("nft", f"{damage} inet slicewright-dev-out")])
        device = read_device("out")
    assert 103 not in device.filters
    assert 0x1000 not in device.classes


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
    assert any(size > 3000 for minor, size in read_device("out").sent.items() if minor > CONTROL)

    def away(*_):
        raise UnavailableError("away")

    site.slices.release("stays")
    with monkeypatch.context() as patch:
        patch.setattr(client, "shaping", away)
        agent.step()
        (restarted := Agent(client, "a", {"b": "out"})).start()
        restarted.step()
    assert rates() == [20, 30, 100]
    tc("qdisc del dev out root")
    agent.step()
    assert rates() == [20, 100]
    site.change(lambda topology: topology.model_copy(update={"links": topology.links[1:]}))
    agent.step()
    assert not read_device("out").ours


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
    tc("qdisc add dev out root handle 1: htb")
    with pytest.raises(SlicewrightError, match=r"out has a qdisc that the agent did not make \(htb 1:\)"):
        Agent(client, "a", {"b": "out"}).start()
    with pytest.raises(SlicewrightError, match="no link leads from 'a' to 'B'; did you mean 'b'"):
        Agent(client, "a", {"B": "spare"}).start()
    with pytest.raises(SlicewrightError, match="gone: this host has no such device"):
        Agent(client, "a", {"b": "gone"}).start()
    assert Agent(client, "a", {"b": "spare"}).commands(dry_run=True)
    assert not read_device("spare").ours
    (agent := Agent(client, "a", {"b": "spare"})).start()
    tc("class add dev spare parent 51ce:1 classid 51ce:99 htb rate 1mbit")
    assert agent.commands() == []
    with inside.entered():
        assert run_cli("agent", "--node", "a", "--interface", "b=out", "--interface", "c=spare", "--remove").stdout
    assert (read_device("out").foreign, read_device("spare").ours) == ("htb 1:", False)
