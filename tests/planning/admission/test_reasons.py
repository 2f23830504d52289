"""Rejections: the code is proved, and the explanation names what binds and by how much."""

import re
from dataclasses import replace

import pytest

from slicewright.planning.placement import placer
from slicewright.planning.placement.problem import Outcome
from tests.planning.builders import (
    OPTIONS,
    admit,
    at,
    decide,
    function,
    link,
    network,
    node,
    pair,
    periods,
    radio,
    request,
)

EDGE = {"tier": "edge"}
AT_THE_EDGE = [function("f", node_labels=EDGE)]
HALVES = {"function": "f", "label": "area", "shares": {"north": 0.5, "south": 0.5}}
NORTH, SOUTH = {"area": "north"}, {"area": "south"}
BUSY = {"mean": 6, "std": 0}
TRIANGLE = [
    {"source": "a", "target": "b", "instance": 1},
    {"source": "b", "target": "c", "instance": 1},
    {"source": "a", "target": "c", "instance": 2},
]

# The network and the request; then the code, the limit and the shortfalls as (resource, needed, available).
CASES = {
    "too few cores": (network(node("a", 3), node("b", 4)), request(9), "no_capacity", None, [("cpu", 9, 7)]),
    "crumbs are not room": (network(node("a", 1.9), node("b", 1.9)), request(3), "no_capacity", None, [("cpu", 3, 2)]),
    "two resources, the scarcer first": (
        network(node("a", capacity={"cpu": 4, "memory": 6})),
        request(5, functions=[function("f", {"cpu": 1, "memory": 2})]),
        "no_capacity",
        None,
        [("memory", 10, 6), ("cpu", 5, 4)],
    ),
    "not the resource that is plentiful on every host": (
        network(
            node("a", capacity={"cpu": 1, "memory": 9, "wireless": 9}),
            node("b", capacity={"cpu": 9, "memory": 2, "wireless": 9}),
            node("c", capacity={"cpu": 9, "memory": 9}),
        ),
        request(5, functions=[function("f", {"cpu": 1, "memory": 1, "wireless": 1})]),
        "no_capacity",
        None,
        [("cpu", 5, 3)],
    ),
    "two functions together": (
        network(node("a", 5)),
        request(3, functions=[function("f"), function("g")]),
        "no_capacity",
        None,
        [("cpu", 6, 5)],
    ),
    "a resource that no node has": (network(node("a", 5)), pair(2), "no_capacity", None, [("wireless", 2, 0)]),
    "a drained node": (network(node("a", 5, drained=True)), request(2), "no_capacity", None, [("cpu", 2, 0)]),
    "a thin link": (
        network(node("a", 9), radio("r"), links=[link("a", "r", 3)]),
        pair(5),
        "no_capacity",
        None,
        [("bandwidth", 5, 3)],
    ),
    "a thin loopback": (
        network(node("a", capacity={"cpu": 9, "wireless": 9}, loopback={"bandwidth": 2})),
        pair(5),
        "no_capacity",
        None,
        [("bandwidth", 5, 2)],
    ),
    "a node's reserve": (
        network(node("a", 10, background={"cpu": BUSY})),
        request(5),
        "background_protection",
        None,
        [("cpu", 5, 4)],
    ),
    "a link's reserve": (
        network(node("a", 9), radio("r"), links=[link("a", "r", 10, background=BUSY)]),
        pair(5),
        "background_protection",
        None,
        [("bandwidth", 5, 4)],
    ),
    "more than the reserve is missing": (
        network(node("a", 10, background={"cpu": BUSY})),
        request(11),
        "no_capacity",
        None,
        [("cpu", 11, 4)],
    ),
    "no such label": (
        network(node("a", 9)),
        request(functions=AT_THE_EDGE),
        "constraints",
        "functions[0].node_labels",
        [],
    ),
    "the labelled nodes are too small": (
        network(node("a", 9), node("e", 2, labels=EDGE)),
        request(3, functions=AT_THE_EDGE),
        "constraints",
        "functions[0].node_labels",
        [("cpu", 3, 2)],
    ),
    "labels are not blamed on a full network": (
        network(node("a", 1), node("e", 1, labels=EDGE)),
        request(3, functions=AT_THE_EDGE),
        "no_capacity",
        None,
        [("cpu", 3, 1)],
    ),
    "no such area": (network(node("n", 9, labels=NORTH)), request(2, coverage=HALVES), "constraints", "coverage", []),
    "a small area": (
        network(node("n", 9, labels=NORTH), node("s", 1, labels=SOUTH)),
        request(6, coverage=HALVES),
        "constraints",
        "coverage",
        [("cpu", 3, 1)],
    ),
    "too far": (
        network(node("a", 9), radio("r"), links=[link("a", "r", delay_ms=2)]),
        pair(delay=1),
        "constraints",
        "links[0].max_delay_ms",
        [],
    ),
    "islands": (network(node("a", 9), radio("r")), pair(), "constraints", "links", []),
    "a link the wrong way": (
        network(node("a", 9), radio("r"), links=[link("r", "a", directed=True)]),
        pair(),
        "constraints",
        "links",
        [],
    ),
    "already over": (network(node("a", 9)), request(end=at(0)), "constraints", "end", []),
    "every period over": (network(node("a", 9)), request(periods=periods((-2, -1, 1))), "constraints", "periods", []),
    "inconsistent shares": (
        network(node("a", 99)),
        request(functions=[*map(function, "abc")], links=[*TRIANGLE, TRIANGLE[0] | {"source": "c"}], branching="split"),
        "constraints",
        "branching",
        [],
    ),
    "too many instances to count": (
        network(node("a", 1e9)),
        request(functions=[{"name": "f", "instance": {"cpu": 1e-9}, "per_user": {"cpu": {"mean": 5, "std": 0}}}]),
        "constraints",
        "users",
        [],
    ),
    "too dear": (network(node("a", 9, fixed=10)), request(2, income=11.9), "unprofitable", "income", []),
    "no income would do": (
        network(node("a", 9, fixed=10), radio("r"), links=[link("a", "r", 1)]),
        pair(2, income=1),
        "no_capacity",
        None,
        [("bandwidth", 2, 1)],
    ),
}


@pytest.mark.parametrize(("snapshot", "asked", "code", "limit", "short"), CASES.values(), ids=CASES)
def test_the_reason(options, snapshot, asked, code, limit, short):
    plan = decide(snapshot, asked, options)
    assert (plan.status, plan.placements, plan.cost) == ("rejected", (), None)
    assert (plan.reason.code, plan.reason.limit) == (code, limit)
    assert [(each.resource, each.needed, each.available) for each in plan.reason.shortfalls or ()] == short


def test_the_message_gives_the_amounts():
    snapshot, _ = admit(network(node("a", 10)), request(7))
    message = decide(snapshot, request(5), OPTIONS).reason.message
    assert message == "Not enough room: f needs 5 of cpu on a but can get only 3 (2 short)."


@pytest.mark.parametrize("times", [{}, {"periods": periods((0, 1, 2), (1, 2, 5), (2, 3, 1))}], ids=["one", "periods"])
def test_the_break_even_income_is_the_least_that_is_accepted(options, times):
    snapshot = network(node("a", 3, fixed=1 / 3), node("b", 3, fixed=7))
    income = decide(snapshot, request(5, income=0.5, **times), options).reason.break_even_income
    assert decide(snapshot, request(5, income=income, **times), options).status == "accepted"
    assert decide(snapshot, request(5, income=income - 1e-4, **times), options).reason.code == "unprofitable"


def test_the_delay_that_it_names_is_the_least_and_is_accepted(options):
    links = [link("a", "r", delay_ms=9), link("a", "hop", delay_ms=1.0000004), link("hop", "r", delay_ms=2)]
    snapshot = network(node("a", 9), node("hop"), radio("r"), links=links)
    message = decide(snapshot, pair(delay=1), options).reason.message
    delay = float(re.search(r"would fit with (\S+) ms", message)[1])
    assert delay == pytest.approx(3, abs=1e-5)
    assert decide(snapshot, pair(delay=delay), options).status == "accepted"


def test_a_second_limit_that_must_also_go_is_named(options):
    snapshot = network(
        node("a", 9), node("e", 1, labels=EDGE), radio("r"), links=[link(n, "r", delay_ms=2) for n in "ae"]
    )
    functions = [function("core", node_labels=EDGE), function("radio", {"wireless": 1})]
    reason = decide(snapshot, pair(2, delay=1, functions=functions), options).reason
    assert reason.limit == "functions[0].node_labels"
    assert reason.message.endswith("also gives up links[0].max_delay_ms.")


def test_an_unfinished_solve_is_only_ever_a_timeout(monkeypatch):
    monkeypatch.setattr(placer, "solve", lambda *_: Outcome("timeout", None, 5))
    assert decide(network(node("a", 9, fixed=50)), request(income=10), OPTIONS).reason.code == "timeout"


def test_with_no_time_only_counting_proves_anything(options):
    hurried, snapshot = replace(options, time_limit=0), network(node("a", 10, background={"cpu": BUSY}))
    # That five would fit but for the reserve takes a solve to show.
    assert [decide(snapshot, request(n), hurried).reason.code for n in (1, 5)] == ["timeout", "no_capacity"]
