"""Resizing: the slice's own booking is available to it, and its instances stay unless moving clearly pays."""

import pytest

from slicewright.planning.placement import placer
from slicewright.planning.placement.problem import Outcome
from tests.planning.builders import (
    OPTIONS,
    admit,
    assert_sound,
    at,
    booking_of,
    function,
    hosts,
    link,
    network,
    node,
    pair,
    periods,
    radio,
    replan,
    request,
)


def placed(asked, *nodes, **fields):
    """A slice as it was admitted on an earlier network."""
    return admit(network(*nodes, **fields), asked)[1][0]


@pytest.mark.parametrize("copies", [2, 4, 6], ids=["shrink", "same", "grow"])
@pytest.mark.parametrize(("fixed", "host"), [(95, "old"), (80, "new")], ids=["saves 5%", "saves 20%"])
def test_a_slice_moves_only_for_a_clear_saving(options, copies, fixed, host):
    old = node("old", 10, fixed=100)
    snapshot, asked = network(old, node("new", 10, fixed=fixed)), request(copies, success_probability=0.9)
    plan = replan(snapshot, *placed(request(4), old), asked, options)
    assert hosts(plan) == {host: copies}
    assert plan.cost_lower_bound == pytest.approx(fixed + copies)
    assert_sound(snapshot, [(asked, plan)])


def test_growth_spills_over_and_leaves_the_rest_in_place(options):
    old = node("old", 4, fixed=1, unit_cost={"cpu": 1.02})
    plan = replan(network(old, node("new", 20, fixed=50)), *placed(request(4), old), request(7), options)
    assert hosts(plan) == {"old": 4, "new": 3}


def test_shrinking_gives_up_a_whole_host(options):
    nodes = node("a", 4, fixed=10), node("b", 4, fixed=20)
    assert hosts(replan(network(*nodes), *placed(request(7), *nodes), request(3), options)) == {"a": 3}


def test_a_slice_moves_for_a_small_saving_when_staying_would_lose_money(options):
    old = node("old", 10, fixed=100)
    plan = replan(network(old, node("new", 10, fixed=95)), *placed(request(4), old), request(4, income=100), options)
    assert hosts(plan) == {"new": 4}


def test_staying_in_one_period_does_not_spend_what_the_next_needs(options):
    old, times = node("old", 10, fixed=100), periods((0, 1, 1), (1, 2, 1))
    snapshot = network(old, node("new", 10, fixed=95))
    plan = replan(snapshot, *placed(request(periods=times), old), request(periods=times, income=193), options)
    assert (plan.status, plan.cost) == ("accepted", 192)


def test_each_period_stays_where_it_was(options):
    nodes = node("a", 10, fixed=100), node("b", 10, fixed=101)
    snapshot, _ = admit(network(*nodes), request(10, "other", start=at(1)))
    _, [live] = admit(snapshot, request(periods=periods((0, 1, 2), (1, 2, 2))))
    plan = replan(network(*nodes), *live, request(periods=periods((0, 1, 3), (1, 2, 4))), options)
    assert [hosts(each) for each in plan.periods] == [{"a": 3}, {"b": 4}]


def test_a_new_limit_moves_only_what_breaks_it(options):
    edge = {"tier": "edge"}
    old, links = [node("a", 9, fixed=50), radio("r", fixed=50)], [link("a", "r")]
    more = [link(*ends) for ends in (("e", "r"), ("e", "s"))]
    snapshot = network(*old, node("e", 9, fixed=50, labels=edge), radio("s", fixed=49), links=links + more)
    asked = pair(2, functions=[function("core", node_labels=edge), function("radio", {"wireless": 1})])
    assert hosts(replan(snapshot, *placed(pair(2), *old, links=links), asked, options)) == {"e": 2, "r": 2}


def test_the_chain_itself_may_change(options):
    old = node("a", 9, fixed=50)
    snapshot = network(old, node("b", 9, fixed=49), radio("r"), links=[link("a", "r"), link("b", "r")])
    plan = replan(snapshot, *placed(request(2, functions=[function("core")]), old), pair(3), options)
    assert hosts(plan) == {"a": 3, "r": 3}


def test_a_slice_inside_a_grown_reserve_may_keep_or_shrink_but_not_grow(options):
    live = placed(request(6), node("a", 10))
    snapshot = network(node("a", 10, background={"cpu": {"mean": 8, "std": 0}}))
    for copies in (5, 6):
        plan = replan(snapshot, *live, request(copies), options)
        assert hosts(plan) == {"a": copies}
        assert snapshot.fits(booking_of(request(copies), plan), held=booking_of(*live))
    reason = replan(snapshot, *live, request(7), options).reason
    assert (reason.code, reason.shortfalls[0].available) == ("background_protection", 6)


def test_asking_for_less_is_not_refused_for_want_of_time(monkeypatch):
    live = placed(request(6), node("a", 10))
    monkeypatch.setattr(placer, "solve", lambda *_: Outcome("timeout", None, 0))
    assert replan(network(node("a", 10)), *live, request(4), OPTIONS).copies == 6
    assert replan(network(node("a", 10)), *live, request(7), OPTIONS).reason.code == "timeout"


def test_a_resize_to_an_end_that_has_passed_says_so():
    snapshot = network(node("a", 10))
    live = placed(request(2, start=at(-5), end=at(9)), node("a", 10))
    assert replan(snapshot, *live, request(2, start=at(-5), end=at(-1)), OPTIONS).reason.limit == "end"
