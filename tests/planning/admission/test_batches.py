"""Batches: the orders, joint provisioning and the summary."""

import pytest

from slicewright.planning.admission.batch import decide_batch
from tests.planning.builders import OPTIONS, admit, assert_sound, at, link, network, node, pair, periods, radio, request

TEN = network(node("a", 10))


def winners(snapshot, requests, options, **choices):
    result = decide_batch(snapshot, requests, options, **choices)
    assert [plan.id for plan in result.plans] == [each.id for each in requests]
    assert_sound(snapshot, zip(requests, result.plans, strict=True))
    return {plan.id for plan in result.plans if plan.status == "accepted"}


@pytest.mark.parametrize(("order", "winner"), [("arrival", "first"), ("income", "rich"), ("greedy", "lean")])
def test_the_order_decides_who_gets_the_room(options, order, winner):
    requests = [request(6, "first", income=10), request(10, "rich", income=30), request(6, "lean", income=28)]
    assert winners(TEN, requests, options, order=order) == {winner}
    assert winners(TEN, [*requests, request(6, "vip", income=7, priority=1)], options, order=order) == {"vip"}


def test_greedy_earnings_are_judged_on_the_room_that_is_left(options):
    """Alone, `second` earns 94 and `third` 85. Once `first` has the free host, they earn 44 and 85."""
    snapshot = network(node("free", 10), node("dear", 6, fixed=50))
    requests = [request(4, "third", income=89), request(6, "second", income=100), request(6, "first", income=200)]
    result = decide_batch(snapshot, requests, options, order="greedy")
    assert [plan.cost for plan in result.plans] == [4, 56, 6]


def test_a_joint_batch_drops_one_slice_for_two_better_ones(options):
    requests = [request(6, "one", income=26), request(5, "two", income=20), request(5, "three", income=20), pair()]
    result = decide_batch(TEN, requests, options, "joint")
    assert [plan.reason and plan.reason.code for plan in result.plans] == ["not_selected", None, None, "no_capacity"]
    assert result.summary.earnings == 30
    assert result.summary.earnings_upper_bound == pytest.approx(30, rel=1e-3)


def test_a_joint_batch_shares_room_over_time_and_keeps_periods_together(options):
    requests = [
        request(name="both", income=50, periods=periods((0, 2, 6), (2, 4, 6))),
        request(6, "early", income=40, end=at(2)),
        request(6, "late", income=20, start=at(2)),
    ]
    assert winners(TEN, requests, options) == {"both"}
    assert winners(TEN, requests, options, strategy="joint") == {"early", "late"}


def test_offers_hold_after_the_whole_batch_is_booked():
    requests = [request(12, "large"), request(4, "small")]
    [offer] = decide_batch(TEN, requests, OPTIONS, counter_offers=True).plans[0].reason.counter_offers
    assert offer.users.count == 6


def test_the_summary_counts_the_batch_and_describes_the_network():
    empty = network(
        node("a", 4, fixed=3), radio("r"), node("b", capacity={"gpu": 1}), node("c"), links=[link("a", "r")]
    )
    snapshot, _ = admit(empty, request())
    summary = decide_batch(snapshot, [pair(2, "fits", income=20), pair(2, "full")], OPTIONS).summary
    assert (summary.requests, summary.accepted, summary.acceptance_rate) == (2, 1, 0.5)
    assert (summary.income, summary.cost, summary.earnings, summary.earnings_upper_bound) == (20, 9, 11, None)
    assert (summary.node_usage, summary.link_usage, summary.impacted_nodes) == (2 / 4, 1 / 2, 0)


@pytest.mark.parametrize("strategy", ["sequential", "joint"])
@pytest.mark.parametrize("size", [0, 3])
def test_progress_counts_up_to_its_total(strategy, size):
    steps, requests = [], [request(4, f"s{number}") for number in range(size)]
    decide_batch(TEN, requests, OPTIONS, strategy, counter_offers=True, progress=lambda *step: steps.append(step))
    assert steps == [(done, len(steps)) for done in range(1, len(steps) + 1)]
