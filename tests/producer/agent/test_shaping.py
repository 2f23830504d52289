"""What the service tells an agent, and what an agent's token may tell the service."""

import random
from collections import Counter
from contextlib import nullcontext
from itertools import pairwise

import networkx as nx
import pytest

from slicewright.model.errors import InputError, SlicewrightError
from slicewright.model.shaping import OffPlanReport
from slicewright.model.topology import Topology
from slicewright.service.flows import _without_cycles
from slicewright.service.metrics.exposition import exposition
from slicewright.service.off_plan import take_report
from slicewright.service.shaping import node_shaping
from slicewright_producer.agent.meter import Meter, Reading, believed
from slicewright_producer.agent.nft import Count
from slicewright_producer.cli import agent as commands
from slicewright_producer.cli.agent import _gateways
from tests.harness import fixed
from tests.producer.agent.conftest import chain


def link(site, source, target):
    return next(each for each in node_shaping(site.database, site.view, source).links if each.target == target)


def classes(site, *hop):
    return {each.id: (each.rate, each.measures and each.measures.source) for each in link(site, *hop).slices}


def test_only_the_running_period_is_shaped_although_no_worker_keeps_time(site):
    fields = chain("a", "b", prefixes=["10.0.0.0/8"], users=None, periods=site.periods((1, 2, 1), (3, 4, 3)))
    site.submit("s", **fields)
    seen = []
    for hours in (0.5, 1, 1, 1, 1):
        site.wait(hours)
        seen.append([rate for rate, _ in classes(site, "a", "b").values()])
    assert seen == [[], [0.01], [], [0.03], []]


def test_a_class_measures_a_virtual_link_only_if_it_carries_all_of_it_and_nothing_else(site):
    site.submit("far", **chain("a", "c", prefixes=["10.1.0.0/16"]))
    site.submit("shared", **chain("a", "b", "a", "b", prefixes=["10.2.0.0/16"]))
    site.submit("blind", **chain("a", "b"))
    assert classes(site, "a", "b") == {"far": (0.01, "f0"), "shared": (0.02, None), "blind": (0.01, None)}
    assert classes(site, "b", "c") == {"far": (0.01, None)}
    assert classes(site, "b", "a") == {"shared": (0.01, "f1")}
    assert link(site, "a", "b").reserve == 0.02


def test_a_virtual_link_with_two_routes_is_not_measured_on_either(site):
    fields = chain("b", "ac", mbits=1, prefixes=["10.3.0.0/16"], users=fixed(90), income=10_000)
    assert len(site.submit("split", **fields).routes) == 2
    (left, unmeasured), (right, neither) = (classes(site, "b", end)["split"] for end in "ac")
    assert (left + right, unmeasured, neither) == (pytest.approx(0.09), None, None)


def test_a_grown_reserve_takes_nothing_from_the_slices(site):
    site.submit("s", **chain("a", "b", mbits=70))
    site.feed(0.06, source="a", target="b")
    assert (link(site, "a", "b").reserve, classes(site, "a", "b")) == (0.03, {"s": (0.07, None)})


def test_a_token_speaks_only_for_its_node(site, client):
    site.submit("other", **chain("b", "c", prefixes=["10.2.0.0/16"]))
    own = {"source": "a", "target": "b", "value": 0.01}
    assert client.shaping("a").node == "a"
    assert client.send_telemetry([own]).accepted == 1
    strays = [
        own | {"source": "b", "target": "a"},
        own | {"target": "a"},
        {"node": "a", "resource": "cpu", "value": 1},
        {"slice": "other", "source": "f0", "target": "f1", "value": 1},
        {"slice": "other", "users": 1},
    ]
    for call in (
        lambda: client.shaping("b"),
        lambda: client.report_off_plan("b", {}),
        *(lambda s=s: client.send_telemetry([own, s]) for s in strays),
    ):
        with pytest.raises(SlicewrightError) as refusal:
            call()
        assert refusal.value.status == 403


def test_the_meter_skips_what_it_cannot_trust():
    meter = Meter(10)

    def read(time, gigabits, counter="one"):
        return [each["value"] for each in meter.read([Reading({}, counter, Count(gigabits * 125 * 10**6, 0), time)])]

    assert read(0, 100) == read(5, 110) == []
    assert read(10, 120) == [2]
    assert read(20, 5) == []  # The counter was made anew.
    assert read(30, 15, "other") == []
    assert meter.read([]) == read(40, 25, "other") == []


A, B, C = ["10.1.0.0/16"], ["10.2.0.0/16"], ["10.3.0.0/16"]


def flows(site, node):
    found = node_shaping(site.database, site.view, node).flows
    return {(each.slice, each.source): (each.next_hops, each.measured, each.unsteered) for each in found}


def test_each_virtual_link_has_its_next_hops_and_one_node_that_measures_it(site):
    site.submit("s", **chain("a", "c", "b", "c", behind=[A, B, C]))
    site.submit("mixed", **chain("a", "b", behind=[["10.9.0.0/16"], ["2001:db8::/32"]]))
    assert flows(site, "a") == {
        ("s", "f0"): ({"b": 0.01}, True, None),
        ("mixed", "f0"): ({"b": 0.01}, False, "the prefixes of f0 and f1 have no IP version in common"),
    }
    assert flows(site, "b") == {
        ("s", "f0"): ({"c": 0.01}, False, None),
        ("s", "f2"): ({"c": 0.01}, False, "f3 has no prefixes"),
    }
    assert flows(site, "c") == {("s", "f1"): ({"b": 0.01}, True, None)}


def test_a_class_does_not_measure_a_virtual_link_that_no_prefix_belongs_to(site):
    site.submit("s", **chain("a", "b", "c", behind=[A]))
    assert (classes(site, "a", "b"), classes(site, "b", "c")) == ({"s": (0.01, "f0")}, {"s": (0.01, None)})


def test_a_split_has_weights_but_not_where_some_of_it_ends(site):
    site.submit("split", **chain("b", "ac", mbits=1, behind=[A, B], users=fixed(90), income=10_000))
    hops, measured, unsteered = flows(site, "b")["split", "f0"]
    assert (set(hops), sum(hops.values()), measured, unsteered) == ({"a", "c"}, pytest.approx(0.09), True, None)
    site.slices.release("split")
    fields = chain("a", "bc", mbits=0.1, behind=[A, B], users=fixed(60), income=10_000)
    fields["functions"][1] |= {"instance": {"cpu": 2}, "per_user": {"cpu": {"mean": 2, "std": 0}}}
    assert len(site.submit("passes", **fields).routes) == 2
    assert all("ends at b and some goes on" in flows(site, node)["passes", "f0"][2] for node in "ab")


def test_the_table_shows_that_a_split_is_measured(site, clients, monkeypatch, capsys):
    site.submit("split", **chain("b", "ac", mbits=1, behind=[A, B], users=fixed(90), income=10_000))
    monkeypatch.setattr(commands, "connect", lambda *_: nullcontext(clients["b"]))
    commands.shaping("b")
    assert "yes" in capsys.readouterr().out.split()


def test_a_protected_line_between_endpoints_splits_and_joins_around_its_single_point(make_harness):
    links = [{"source": source, "target": target, "bandwidth": 1} for source, target in ("ab", "ac", "cb", "bd")]
    site = make_harness(Topology(nodes=[{"id": name, "capacity": {"cpu": 1}} for name in "abcd"], links=links))
    for name, ends, traffic in (("line", (A, B), ()), ("plain", (None, None), C)):
        fields = chain("a", "d", prefixes=traffic, survives="link", allow_single_points=True)
        fields["functions"] = [{"name": f"f{n}", "nodes": ["ad"[n]], "prefixes": ends[n]} for n in (0, 1)]
        fields["links"][0]["per_user"] = {"mean": 0.01, "std": 0}
        assert site.submit(name, **fields).single_points
    assert [flows(site, node)["line", "f0"] for node in "acb"] == [
        ({"b": 0.01, "c": 0.01}, True, None),
        ({"b": 0.01}, False, None),
        ({"d": 0.01}, False, None),
    ]
    assert [classes(site, *hop)["plain"][1] for hop in ("ab", "ac", "cb", "bd")] == [None, None, None, "f0"]


def test_cycles_are_cancelled_within_the_booking_and_each_node_keeps_its_balance():
    def balance(units):
        found = Counter()
        for (source, target), amount in units.items():
            found.update({source: amount, target: -amount})
        return found

    rng = random.Random(1)
    for _ in range(200):
        booked = Counter()
        for _ in range(3):
            walk = [rng.choice("abcde") for _ in range(6)]
            booked.update(dict.fromkeys((hop for hop in pairwise(walk) if hop[0] != hop[1]), rng.randint(1, 5)))
        left = _without_cycles(booked)
        assert nx.is_directed_acyclic_graph(nx.DiGraph(list(left)))
        assert Counter(left) <= booked
        assert balance(left) == balance(booked)


def test_off_plan_is_announced_once_for_each_node_and_lapses(site):
    def report(node, slices):
        take_report(site.database, site.view, node, OffPlanReport(slices=slices))

    def announced():
        return [(each.type, each.message) for each in site.events() if each.type.endswith("_plan")]

    site.submit("s", **chain("a", "c", behind=[A, B]))
    site.submit("elsewhere", **chain("b", "c", prefixes=C))
    for node in "aab":
        report(node, {"s": "astray"} | ({"elsewhere": "", "none": ""} if node == "a" else {}))
    assert announced() == [("slice.off_plan", "at a, astray"), ("slice.off_plan", "at b, astray")]
    assert node_shaping(site.database, site.view, "a").off_plan == {"s": ("a", "b")}
    assert b"slicewright_slices_off_plan 1.0" in exposition(site.database, site.view)
    for node, count in (("a", 2), ("b", 3)):
        report(node, {})
        assert len(announced()) == count
    assert announced()[-1][0] == "slice.on_plan"
    report("a", {"s": "astray"})
    site.wait(0.1)
    assert b"slicewright_slices_off_plan 0.0" in exposition(site.database, site.view)


@pytest.mark.parametrize(
    ("given", "message"),
    [
        (["b"], "expected NEIGHBOUR=ADDRESS"),
        (["b=10.0.0.0/8"], "expected NEIGHBOUR=ADDRESS"),
        (["b=fe80::1%x y"], "expected NEIGHBOUR=ADDRESS"),
        (["c=10.0.0.1"], "'c' needs an --interface too"),
        (["b=10.0.0.1", "b=10.0.0.2"], "two IPv4 addresses"),
    ],
)
def test_a_wrong_next_hop_is_named(given, message):
    with pytest.raises(InputError, match=f"--next-hop: .*{message}"):
        _gateways(given, {"b": "eth1"})


def test_a_slice_is_reported_idle_only_if_its_route_was_checked():
    ends = {"source": "a", "target": "b"}
    samples = [ends | {"slice": name, "value": value} for name, value in (("checked", 0), ("busy", 1), ("unknown", 0))]
    assert believed([*samples, ends | {"value": 0}], {("checked", "a", "b")}) == [*samples[:2], ends | {"value": 0}]
