"""Agents on three routers in namespaces: users → a → b, and a detour a → c → b that the plans prefer."""

import socket
import subprocess
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from pathlib import Path

import pytest

from slicewright.model import edits
from slicewright.model.errors import SlicewrightError
from slicewright.model.topology import Topology
from slicewright_producer.agent import loop
from slicewright_producer.agent.kernel import netlink, run
from slicewright_producer.agent.loop import Agent, removal
from slicewright_producer.agent.namespaces import connect
from tests.harness import fixed
from tests.producer.agent.conftest import chain, gtp, know, send

USERS, SERVERS = ["10.1.0.0/16", "2001:db8:1::/48"], ["10.2.0.0/16", "2001:db8:2::/48"]
ENDS = [("10.1.0.9", "10.2.0.9"), ("2001:db8:1::9", "2001:db8:2::9")]
OTHERS = [("10.7.0.9", "10.8.0.9"), ("2001:db8:7::9", "2001:db8:8::9")]
NETS = {"ua": 1, "ab": 2, "ac": 3, "cb": 4}


@pytest.fixture
def site(make_harness):
    links = [
        {"source": s, "target": t, "bandwidth": 0.1, "unit_cost": 100 if s + t == "ab" else 1}
        for s, t in ("ab", "ac", "cb")
    ]
    return make_harness(Topology(nodes=[{"id": name, "capacity": {"cpu": 1000}} for name in "abc"], links=links))


def addresses(near, far):
    """Of `far`, on its link to `near`."""
    net, end = NETS.get(near + far) or NETS[far + near], 1 + (near + far in NETS)
    return {4: f"172.16.{net}.{end}", 6: f"fe80::{net}:{end}"}


class Routers:
    """The ordinary route is a → b, and c's leads back to a."""

    def __init__(self, hosts, clients):
        self.hosts, self.clients, self.agents = dict(zip("uabc", hosts, strict=True)), clients, {}
        for host in hosts:
            host.forward()
        for near, far in NETS:
            connect(self.hosts[near], f"to-{far}", self.hosts[far], f"to-{near}")
            for one, other in (near + far, far + near):
                own = addresses(other, one)
                self.hosts[one].ip(f"address add {own[4]}/24 dev to-{other}", f"address add {own[6]}/64 dev to-{other}")
                know(self.hosts[one], f"to-{other}", self.hosts[other], f"to-{one}", *addresses(one, other).values())
        for near, far in ("ua", "ab", "ca"):
            self.route(near, far, "default")
        for prefix in USERS:
            self.hosts["a"].ip(f"route add {prefix} via {addresses('a', 'u')[6 if ':' in prefix else 4]} dev to-u")
        for at, name in enumerate("ub"):
            self.hosts[name].ip(*(f"address add {ends[at]} dev lo" for ends in ENDS + OTHERS))

    def route(self, near, far, *prefixes):
        ways = addresses(near, far).items()
        lines = (
            f"route replace {p} via {to} dev to-{far}"
            for v, to in ways
            for p in prefixes
            if p == "default" or (":" in p) == (v == 6)
        )
        self.hosts[near].ip(*lines)

    def start(self, nodes="ac", steer=True):
        for node in nodes:
            around = "abc".replace(node, "")
            gateways = {to: addresses(node, to) for to in around if steer}
            self.agents[node] = Agent(self.clients[node], node, {to: f"to-{to}" for to in around}, 0, gateways)
            with self.hosts[node].entered():
                self.agents[node].start()

    def step(self, nodes=None):
        for node in nodes or self.agents:
            with self.hosts[node].entered():
                self.agents[node].step()

    def way(self, source, target, sender="u", **options):
        """The links that ten packets crossed. They must arrive, and cross none twice."""
        with ExitStack() as stack:
            with self.hosts["b"].entered():
                receiver = stack.enter_context(socket.socket(socket.AF_INET6, socket.SOCK_DGRAM))
            receiver.bind(("::", options.get("port", 9)))
            receiver.settimeout(10)
            before = self.sent()
            send(self.hosts[sender], target, 10, source=source, **options)
            for _ in range(10):
                receiver.recv(2000)
        crossed = {link: (size - before[link]) // 10_000 for link, size in self.sent().items()}
        assert max(crossed.values()) == 1
        return " ".join(link for link, times in crossed.items() if times)

    def sent(self):
        found = {}
        for node in "ac":
            with self.hosts[node].entered(), netlink() as route:
                for to in "abc".replace(node, ""):
                    found[node + to] = route.link("get", ifname=f"to-{to}")[0].get("stats64")["tx_bytes"]
        return found

    def state(self, node):
        script = "ip rule; ip -6 rule; ip route show table all | grep via; nft list tables; tc qdisc"
        with self.hosts[node].entered():
            return subprocess.run(script, shell=True, capture_output=True, text=True).stdout


@pytest.fixture
def routers(clients, make_hosts):
    return Routers(make_hosts(4), clients)


@pytest.fixture
def usage(clients, monkeypatch):
    """The samples of slices that a's agent has had accepted."""
    taken, post = [], clients["a"].send_telemetry

    def noting(samples):
        receipt = post(samples)
        taken.extend(each for each in samples if "slice" in each)
        return receipt

    monkeypatch.setattr(clients["a"], "send_telemetry", noting)
    return taken


def announced(site):
    return [each.type for each in site.events() if each.type.endswith("_plan")]


def test_packets_follow_the_plan_through_a_restart_a_move_and_the_end(site, routers):
    routers.hosts["a"].ip("rule add priority 20942 fwmark 7 table 7", "route add default via 172.16.2.2 table 7")
    untouched = routers.state("a")
    assert site.submit("s", **chain("a", "b", behind=[USERS, SERVERS])).routes[0].path == ("a", "c", "b")
    routers.start("a")
    assert routers.way(*ENDS[0]) == "ab ac ca"  # c knows no plan yet, and sends them back. They do not loop.
    routers.start("c")
    for ends, others in zip(ENDS, OTHERS, strict=True):
        assert routers.way(*ends) == "ac cb"
        assert routers.way(*others, payload=gtp(*ends, "34ff0000000000010000008501100900"), port=2152) == "ac cb"
        assert routers.way(*others) == routers.way(ends[0], others[1]) == "ab"
        assert routers.way(*others, payload=gtp(*ends[::-1]), port=2152) == "ab"  # There is no reverse virtual link.
    routers.hosts["a"].ip("address add 10.1.0.1 dev lo", "address add 2001:db8:1::1 dev lo")
    assert routers.way("10.1.0.1", ENDS[0][1], "a") == routers.way("2001:db8:1::1", ENDS[1][1], "a") == "ac cb"
    routers.start("a")
    with routers.hosts["a"].entered():
        assert routers.agents["a"].commands() == []
    site.change(edits.drain, ["c"])
    routers.step("c")
    assert routers.way(*ENDS[1]) == "ab ac ca"
    routers.step("a")
    assert routers.way(*ENDS[1]) == "ab"
    site.slices.release("s")
    routers.step()
    assert "0x51ce" not in routers.state("a")
    site.submit("next", **chain("a", "b", behind=[USERS, SERVERS]))
    routers.step("a")
    with routers.hosts["a"].entered():
        run(removal(["to-b", "to-c"]))
    assert routers.state("a") == untouched


def test_a_split_is_weighted_and_a_dead_next_hop_leaves_it_to_the_ordinary_route(site, routers, usage):
    plan = site.submit("s", **chain("a", "b", mbits=1, behind=[USERS, SERVERS], users=fixed(125), income=10_000))
    assert {len(route.path): route.units for route in plan.routes} == {3: 100, 2: 25}
    routers.start()
    for net, source in (("10.2.0.{}", ENDS[0][0]), ("2001:db8:2::{}", ENDS[1][0])):
        routers.step("a")
        before = routers.sent()
        for at in range(250):
            send(routers.hosts["u"], net.format(at + 1), 1, source=source)
        direct, detour = (routers.sent()[link] - before[link] for link in ("ab", "cb"))
        assert 0.05 < direct / (direct + detour) < 0.4  # The kernel's hash has a secret seed: six deviations.
    assert usage[-1]["value"] > 0
    routers.hosts["c"].ip("link set to-a down")
    routers.step("a")
    assert routers.way(*ENDS[0]) == routers.way(*ENDS[1]) == "ab"


@pytest.mark.parametrize("named", [{"behind": [USERS, SERVERS]}, {"prefixes": USERS}])
def test_without_steering_a_slice_off_its_plan_is_announced_and_not_sampled(site, routers, usage, named):
    def rounds(count):
        for _ in range(count):
            routers.way(*ENDS[0])
            routers.step()

    site.submit("s", **chain("a", "b", mbits=0.1, **named))
    routers.start("a", steer=False)
    rounds(4)
    assert (announced(site), usage) == (["slice.off_plan"], [])
    routers.start("a", steer=False)
    rounds(3)
    assert (announced(site), usage) == (["slice.off_plan"], [])
    routers.route("a", "c", *SERVERS)
    routers.route("c", "b", *SERVERS)
    rounds(3)
    assert announced(site) == ["slice.off_plan", "slice.on_plan"]
    assert usage and all(each["value"] > 0 for each in usage)


def test_the_kernel_is_asked_with_the_source_and_packets_overrule_it(site, routers, usage):
    site.submit("s", **chain("a", "b", behind=[USERS[:1], SERVERS[:1]]))
    routers.hosts["a"].ip(f"rule add from {USERS[0]} table 7", "route add default via 172.16.3.2 table 7")
    routers.route("c", "b", "default")
    routers.start("a", steer=False)
    for _ in range(3):
        routers.step()
    assert (announced(site), {each["value"] for each in usage}) == ([], {0})  # A true zero.
    routers.hosts["a"].ip("route replace unreachable default table 7")
    routers.route("a", "b", "10.8.0.0/16")
    routers.hosts["a"].ip(f"route replace unreachable {SERVERS[0]}")
    routers.step()
    routers.step()
    assert "have no route" in site.events()[-1].message
    routers.route("a", "c", "10.8.0.0/16")
    assert routers.way(*OTHERS[0], payload=gtp(*ENDS[0]), port=2152) == "ac cb"
    routers.step()
    assert announced(site) == ["slice.off_plan", "slice.on_plan"]


def test_virtual_links_that_share_a_class_are_sampled_apart_unless_another_node_loses_them(site, routers, usage):
    fields = chain("a", "b", "b", behind=[USERS, SERVERS, ["10.8.0.0/16"]])
    fields["links"][1]["source"] = "f0"
    site.submit("s", **fields)
    routers.start()
    routers.step("a")
    for target in (ENDS[0][1], OTHERS[0][1], OTHERS[0][1]):
        assert routers.way(ENDS[0][0], target) == "ac cb"
    routers.step("a")
    values = {each["target"]: each["value"] for each in usage}
    assert values["f2"] == pytest.approx(2 * values["f1"], rel=0.01) and values["f1"]
    usage.clear()
    routers.clients["c"].report_off_plan("c", {"s": "astray"})
    routers.step("a")
    assert usage == []


def test_a_slice_that_ends_within_a_round_costs_no_other_its_samples(site, routers, usage, monkeypatch):
    site.submit("stays", **chain("a", "b", behind=[USERS, SERVERS]))
    site.submit("ends", **chain("a", "b", behind=[["10.7.0.0/16"], ["10.8.0.0/16"]]))
    routers.start("a")
    routers.step()
    post = routers.clients["a"].send_telemetry
    with ThreadPoolExecutor(1) as outside, monkeypatch.context() as patch:
        outside.submit(int).result()  # Its thread begins outside the namespace, where Redis is.

        def late(samples):
            outside.submit(site.slices.release, "ends").result()
            return post(samples)

        patch.setattr(routers.clients["a"], "send_telemetry", late)
        routers.step()
    routers.step()
    assert [each["slice"] for each in usage] == ["stays", "stays"]


def test_spare_copies_share_the_packets(site, routers):
    plan = site.submit("s", **chain("a", "b", behind=[USERS, SERVERS], survives="link"))
    assert {route.path for route in plan.routes} == {("a", "b"), ("a", "c", "b")}
    routers.start()
    assert routers.state("a").count("weight 256") == 4
    routers.start("a", steer=False)  # Either way alone has booked enough.
    routers.step("aaa")
    assert announced(site) == []


def test_one_way_of_a_split_is_off_the_plan_though_its_packets_take_it(site, routers, usage):
    site.submit("s", **chain("a", "b", mbits=1, behind=[USERS, SERVERS], users=fixed(125), income=10_000))
    routers.start("a", steer=False)
    for _ in range(3):
        assert routers.way(*ENDS[0]) == "ab"
        routers.step()
    assert (announced(site), usage) == (["slice.off_plan"], [])
    assert site.events()[-1].message.endswith("are not spread over b and c as planned")
    routers.start("a")
    routers.step("aaa")
    assert announced(site) == ["slice.off_plan", "slice.on_plan"]


def test_a_packet_that_comes_round_from_further_along_the_plan_is_not_steered_again(site, routers):
    site.submit("s", **chain("a", "b", behind=[USERS, SERVERS]))
    routers.route("b", "a", "default")
    routers.hosts["a"].ip("route add blackhole 10.9.0.0/16")
    routers.start()
    before = routers.sent()["ac"]
    send(routers.hosts["u"], "10.9.0.9", 1, gtp(*ENDS[0]), 2152)  # The tunnel ends at a, so b sends it back.
    assert (routers.sent()["ac"] - before) // 1000 == 1


def test_a_device_that_is_gone_leaves_its_slices_off_plan_and_can_be_removed(site, routers):
    site.submit("s", **chain("a", "b", behind=[USERS, SERVERS]))
    routers.start("a")
    routers.hosts["a"].ip("link delete to-c")
    routers.step("aaa")
    assert announced(site) == ["slice.off_plan"]
    with routers.hosts["a"].entered():
        run(removal(["to-b", "to-c"]))
        with pytest.raises(SlicewrightError, match="to-c: this host has no such device"):
            removal(["to-b", "to-c"])
    assert "slicewright" not in routers.state("a")


def test_a_next_hop_that_is_no_neighbour_is_refused_before_any_slice_needs_it(routers):
    def start(address):
        Agent(routers.clients["a"], "a", {"c": "to-c"}, gateways={"c": {6 if ":" in address else 4: address}}).start()

    routers.hosts["a"].ip("address add 2001:db8:3::1/64 dev to-c")
    untouched = routers.state("a")
    with routers.hosts["a"].entered():
        for address in ("172.16.3.1", "fe80::3:1", "2001:db8:3::1"):
            with pytest.raises(SlicewrightError, match=f"--next-hop: {address} is this host's own"):
                start(address)
        for address in ("172.16.2.2", "172.16.3.255", "198.51.100.1", "2001:db8:9::1"):
            with pytest.raises(SlicewrightError, match=f"--next-hop: {address} is not a neighbour's address on to-c"):
                start(address)
        assert routers.state("a") == untouched
        start("2001:db8:3::2")
        routers.hosts["a"].ip("link set to-c down")  # As while the host boots.
        start("172.16.3.2")


def test_the_log_has_the_changes_at_the_start_and_names_what_is_wrong(site, routers, monkeypatch):
    logged = []
    monkeypatch.setattr(loop, "log", lambda action, *_, **fields: logged.append((action, fields.get("cause"))))
    with routers.hosts["a"].entered():
        Path("/proc/sys/net/ipv4/conf/to-c/rp_filter").write_text("1")
    site.submit("s", **chain("a", "b", behind=[USERS, SERVERS]))
    routers.start("a", steer=False)
    routers.step("aaa")
    assert logged == [
        ("agent.changed", None),
        ("agent.started", None),
        ("agent.trouble", "'s' is off its plan: the packets from f0 to f1 do not go to c as planned"),
    ]
    routers.start("a")
    assert ("agent.trouble", "to-c drops steered packets that come in, unless its rp_filter is 0 or 2") in logged


def test_a_tunnel_can_be_the_next_hop(site, routers):
    site.submit("s", **chain("a", "b", behind=[USERS, SERVERS]))
    for near, far, end in ("ac1", "ca2"):
        remote = addresses(near, far)[4]
        lines = [f"link add tunnel type vxlan id 1 dstport 4789 remote {remote}", "link set tunnel up"]
        routers.hosts[near].ip(*lines, f"address add 172.17.0.{end}/24 dev tunnel")
    know(routers.hosts["a"], "tunnel", routers.hosts["c"], "tunnel", "172.17.0.2")
    routers.start("c")
    with routers.hosts["a"].entered():
        Agent(routers.clients["a"], "a", {"c": "tunnel"}, gateways={"c": {4: "172.17.0.2"}}).start()
    assert [routers.way(*ends) for ends in ENDS] == ["ac cb", "ab"]  # It has no IPv6 next hop.
