"""Counter-offers: each is accepted as it stands, and one step better is not."""

from dataclasses import replace

import pytest

from slicewright.model.templates import parse_request
from slicewright.model.users import headline, scaled
from slicewright.planning.admission.reasons import offers
from slicewright.planning.admission.reasons.offers import Resizing
from slicewright.planning.replanning.resize import resize
from slicewright.slices.slice import Slice
from tests.planning.builders import (
    OPTIONS,
    admit,
    at,
    decide,
    function,
    network,
    node,
    pair,
    periods,
    request,
    with_counter_offers,
)

NOISY = [{"name": "f", "instance": {"cpu": 1}, "per_user": {"cpu": {"mean": 0.1, "std": 0.02}}}]


def changed(asked, **changes):
    return parse_request(asked.document() | changes)


def offered(snapshot, asked, options=OPTIONS):
    """The offers by kind, each checked by deciding it."""
    plan = with_counter_offers(snapshot, asked, decide(snapshot, asked, options), options)
    for offer in plan.reason.counter_offers:
        taken = decide(snapshot, changed(asked, **offer.changes()), options)
        assert (taken.status, taken.cost) == ("accepted", offer.cost)
    return {offer.kind: offer for offer in plan.reason.counter_offers}


@pytest.mark.parametrize("sizing", ["exact", "gamma"])
@pytest.mark.parametrize(
    "users",
    [
        {"distribution": "fixed", "count": 90},
        {"distribution": "binomial", "n": 100, "p": 0.9},
        {"distribution": "poisson", "mean": 85.5},
        {"distribution": "pmf", "counts": [0, 50, 120], "probabilities": [0.2, 0.7, 0.1]},
    ],
    ids=lambda users: users["distribution"],
)
def test_the_most_users_and_the_highest_probability(users, sizing):
    snapshot, asked = network(node("a", 10)), request(users=users, functions=NOISY)
    options = replace(OPTIONS, sizing=sizing)
    found = offered(snapshot, asked, options)
    assert found.keys() == {"fewer_users", "lower_probability"}
    more = scaled(asked.users, headline(found["fewer_users"].users) + 1).document()
    higher = 1 - 0.989 * (1 - found["lower_probability"].success_probability)
    for better in (changed(asked, users=more), changed(asked, success_probability=higher)):
        assert decide(snapshot, better, options).status == "rejected"


def test_an_unprofitable_slice_is_offered_the_size_that_pays(options):
    snapshot = network(node("a", 4, fixed=10), node("b", 4, fixed=20))
    assert offered(snapshot, request(6, income=20), options)["fewer_users"].users.count == 4


def test_fewer_users_respect_coverage(options):
    snapshot = network(node("n", 9, labels={"area": "n"}), node("s", 2, labels={"area": "s"}))
    coverage = {"function": "f", "label": "area", "shares": {"n": 0.5, "s": 0.5}}
    assert offered(snapshot, request(8, coverage=coverage), options)["fewer_users"].users.count == 4


def test_only_the_periods_that_do_not_fit_lose_users(options):
    asked = request(periods=periods((-2, -1, 50), (0, 1, 3), (1, 2, 14)))
    offer = offered(network(node("a", 10)), asked, options)["fewer_users"]
    assert [period["users"]["count"] for period in offer.periods] == [50, 3, 10]


@pytest.mark.parametrize(
    ("times", "start", "end"),
    [
        ({"end": at(1)}, at(2), at(3)),
        ({"start": at(1), "end": at(3)}, at(5), at(7)),
        ({"start": at(-5), "end": at(2)}, at(5), at(7)),  # What remains is two hours.
        ({"end": at(4)}, at(9), at(13)),
        ({}, at(9), None),
    ],
)
def test_the_earliest_start_is_the_first_gap_that_is_long_enough(options, times, start, end):
    busy = [request(6, f"busy-{first}", start=at(first), end=at(last)) for first, last in ((0, 2), (3, 5), (8, 9))]
    snapshot, _ = admit(network(node("a", 10)), *busy)
    offer = offered(snapshot, request(5, **times), options)["later_start"]
    assert (offer.start, offer.end) == (start, end)


def test_periods_are_delayed_together_until_the_one_that_was_short_fits():
    snapshot, _ = admit(network(node("a", 10)), request(6, end=at(3)))
    asked = request(periods=periods((0, 1, 2), (1, 2, 8)))
    later = changed(asked, **offered(snapshot, asked)["later_start"].changes())
    assert [(period.start, period.end) for period in later.periods] == [(at(2), at(3)), (at(3), at(4))]


def test_no_start_is_offered_beyond_the_calendar():
    snapshot, _ = admit(network(node("a", 10)), request(6, end="8999-01-01T00:00:00Z"))
    assert "later_start" not in offered(snapshot, request(5, end="8000-01-01T00:00:00Z"))


@pytest.mark.parametrize(
    "asked",
    [pair(), request(income=0), request(end=at(-1)), request(functions=[function("f", node_labels={"tier": "x"})])],
    ids=["no such resource", "no income", "over", "no such label"],
)
def test_a_hopeless_request_gets_no_offer(options, asked):
    snapshot, _ = admit(network(node("a", 10)), request(6, end=at(3)))
    assert offered(snapshot, asked, options) == {}


def test_a_request_that_no_wait_would_help_does_not_try_every_gap(monkeypatch):
    busy = [request(1, f"busy-{hour}", start=at(hour), end=at(hour + 0.5)) for hour in range(30)]
    snapshot, _ = admit(network(node("a", 10)), *busy)
    monkeypatch.setattr(offers._OfferSearch, "_delayed", lambda *_: pytest.fail("a later start was tried"))
    assert offered(snapshot, request(11, end=at(1))).keys() == {"fewer_users"}


def test_an_accepted_plan_gets_no_offer():
    snapshot = network(node("a", 10))
    plan = decide(snapshot, request(), OPTIONS)
    assert with_counter_offers(snapshot, request(), plan, OPTIONS) is plan


def test_no_offer_promises_less_than_a_half():
    asked = request(users={"distribution": "poisson", "mean": 30})
    for cpu, offered in ((32, True), (25, False)):
        snapshot = network(node("a", cpu))
        found = with_counter_offers(snapshot, asked, decide(snapshot, asked, OPTIONS), OPTIONS).reason.counter_offers
        assert ("lower_probability" in [offer.kind for offer in found]) == offered


@pytest.mark.parametrize(("cores", "income"), [(6, None), (7, 700), (3, 300)])
def test_an_offer_to_a_resize_changes_something_and_its_income_follows_its_size(cores, income):
    old = Slice.of(first := request(6, income=600), decide(network(node("n", 6)), first, OPTIONS))
    snapshot, wanted = network(node("n", cores)), request(8, income=800)
    resizing = Resizing(old, lambda asked, options: resize(snapshot, old, asked, options))
    refused = offers.with_counter_offers(snapshot, resizing.decide(wanted, OPTIONS), OPTIONS, resizing)
    assert [offer.income for offer in refused.reason.counter_offers] == [income] * bool(income)
