"""Sites that are endpoints, and a limit on delay from end to end at every site."""

import random

import pytest

from slicewright.model.templates import parse_request
from slicewright.planning.replanning.repair import repair
from slicewright.slices.slice import Slice
from tests.planning.builders import OPTIONS, decide, end, link, network, node, radio
from tests.planning.sites.support import asked, assert_joined_up, assert_promise_kept, homes, mobile, ring
from tests.planning.sites.test_placement import random_case

LOAD = {"mean": 0.01, "std": 0.003}


def links(*pairs):
    return [{"source": a, "target": b, "instance": 0.02, "per_user": LOAD} for a, b in pairs]


def placed(snapshot, request):
    plan = decide(snapshot, request, OPTIONS)
    assert plan.status == "accepted", plan.reason
    assert_joined_up(snapshot.network.topology, request, plan)
    assert_promise_kept(request, plan, 2000)
    return plan


def test_branches_around_a_hub_pay_for_links_alone_and_share_them():
    nodes = [node("hq", fixed=99), node("x"), *(node(name, fixed=99) for name in "abc")]
    snapshot = network(*nodes, links=[link("hq", "x"), *(link("x", name) for name in "abc")])
    functions, sites = [{"name": "branch"}, end("hub", "hq")], {"shares": dict.fromkeys("abc", 1)}
    plan = placed(snapshot, asked(functions=functions, links=links(("hub", "branch"), ("branch", "hub")), sites=sites))
    down = {route.path: route.units for route in plan.routes if route.source == "hub"}
    assert down["hq", "x"] < sum(down["x", name] for name in "abc") and plan.cost < 99


def far_and_near(budget):
    """The cheap core is near for one cell only. Both lie 8 ms from the peering point."""
    ways = [link("r1", "cheap", delay_ms=1), link("r2", "cheap", delay_ms=4), link("r2", "dear", delay_ms=1)]
    ways += [link(core, "ix", delay_ms=8) for core in ("cheap", "dear")]
    cores = [node(name, 99, fixed, labels={"tier": "edge"}) for name, fixed in (("cheap", 1), ("dear", 50))]
    fields = {"functions": [*mobile()["functions"], end("internet", "ix")], "sites": {"shares": {"r1": 1, "r2": 1}}}
    request = asked(links=links(("internet", "upf"), ("upf", "ran")), max_delay_ms=budget, **fields)
    return network(radio("r1"), radio("r2"), *cores, node("ix"), links=ways), request


@pytest.mark.parametrize(("budget", "home"), [(9, "dear"), (12, "cheap")])
def test_the_budget_holds_for_every_site(budget, home):
    assert homes(placed(*far_and_near(budget))) == {"r1": {"cheap"}, "r2": {home}}


def test_a_budget_that_a_site_cannot_meet_is_named():
    reason = decide(*far_and_near(8.5), OPTIONS).reason
    assert reason.limit == "max_delay_ms" and "8.5 ms for r1, r2" in reason.message


def test_a_shortfall_names_a_link_only_if_some_site_cannot_avoid_it():
    document = ring(hubs=2, cells=1, hub_link=1)
    found = decide(network(*document["nodes"], links=document["links"]), asked(), OPTIONS).reason.shortfalls
    assert {(each.resource, each.source) for each in found} == {("bandwidth", None)}
    document = ring(hubs=2, cells=1)
    document["links"][-1]["bandwidth"] = 1
    [found] = decide(network(*document["nodes"], links=document["links"]), asked(), OPTIONS).reason.shortfalls
    assert (found.source, found.target) == ("hub-1", "cell-1-0")


@pytest.mark.parametrize("seed", [*range(20), 613])  # The last must divide a site, and is then too slow.
def test_random_chains_with_endpoints_and_a_budget(seed):
    draw = random.Random(seed)
    document, request = random_case(draw)
    snapshot = network(*document["nodes"], links=document["links"])
    fields, names = request.document(), snapshot.network.node_ids
    fields["links"] += links((draw.choice(fields["functions"])["name"], "out"))
    fields["functions"].append(end("out", *draw.sample(names, draw.randint(1, 2))))
    if draw.random() < 0.4:
        fields["functions"] = [{"name": "ran"} if each["name"] == "ran" else each for each in fields["functions"]]
        fields["links"] += links(("out", "ran"))
    request = parse_request(fields | {"max_delay_ms": draw.choice([None, 4, 8, 12])})
    if reason := decide(snapshot, request, OPTIONS).reason:
        assert reason.shortfalls or reason.limit not in (None, "links"), reason
    else:
        placed(snapshot, request)


def test_a_drained_branch_is_blamed_on_its_own_node():
    def star(**fields):
        ways = [link("hq", "x", **fields), link("x", "a"), link("hq", "y", unit_cost=9), link("y", "x"), link("y", "b")]
        return network(*map(node, ("hq", "x", "y", "b")), node("a", **fields), links=ways)

    fields = {"functions": [{"name": "branch"}, end("hub", "hq")], "sites": {"shares": {"a": 1, "b": 1}}}
    plan = placed(star(), request := asked(links=links(("hub", "branch")), **fields))
    old = Slice.of(request, plan)
    [change] = repair(star(drained=True).plus(old.booking), [old], (), OPTIONS)
    assert "node a is drained" in change.slice.reason.message
