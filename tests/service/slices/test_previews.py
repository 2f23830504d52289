"""What the service says before it acts: the effects of a change of topology, and the quote for a resize."""

import pytest

from slicewright.model import edits
from slicewright.model.replies import ChangeReport, Resize
from slicewright.model.topology import Topology
from slicewright.slices.effects import explained
from tests.harness import cores, fixed


def effects(harness, edit, *arguments, **options):
    """Those of the change itself, which its dry run must have foretold."""
    topology = edit(harness.topology(), *arguments, **options)
    tried, done = (
        ChangeReport(**harness.result(harness.operator.set_topology(topology, dry_run=dry_run)).result).affected
        for dry_run in (True, False)
    )
    told = [[(each.id, each.effect, each.detail) for each in changes] for changes in (tried, done)]
    assert told[0] == told[1]
    return told[0]


def test_a_report_says_where_a_slice_goes_and_lists_no_other(make_harness):
    harness = make_harness({"a": 10, "b": 10})
    harness.submit("x", **cores(8))
    window = {"start": harness.at(1), "end": harness.at(2)}
    assert effects(harness, edits.drain, ["a"]) == [("x", "moved", "Moves f from a to b.")]
    ((_, effect, detail),) = effects(harness, edits.schedule_maintenance, ["b"], **window)
    assert effect == "cannot move" and detail.startswith("It keeps running until 2033-")
    assert effects(harness, edits.schedule_maintenance, ["b"], start=harness.at(3), end=harness.at(4)) == []
    assert effects(harness, edits.drain, ["b"])[0][1] == "degraded"
    assert effects(harness, edits.drain, ["a"], drained=False) == [("x", "healed", "Puts f on a.")]


def test_a_slice_that_only_takes_another_route_is_told_so(make_harness):
    ends = [("a", "near", 1), ("near", "b", 1), ("a", "far", 5), ("far", "b", 5)]
    links = [{"source": one, "target": other, "bandwidth": 10, "unit_cost": cost} for one, other, cost in ends]
    harness = make_harness(Topology(nodes=[{"id": name} for name in ("a", "near", "far", "b")], links=links))
    harness.submit("x", template="line", functions=[{"name": end, "nodes": [end]} for end in "ab"])
    ((_, effect, detail),) = effects(harness, edits.drain, ["near"])
    assert effect == "moved" and "Routes a → b over a › far › b" in detail


def test_a_slice_that_ends_up_as_it_was_is_not_listed(make_harness):
    harness = make_harness({"a": 10, "b": 10})
    before = harness.submit("x", **cores(8))
    (change,) = ChangeReport(**harness.change(edits.drain, ["a"]).result).affected
    assert explained(change, before) and not explained(change, change.plan)


@pytest.mark.parametrize("users", [5, 500])
def test_a_resizes_quote_changes_nothing_and_foretells_the_resize(make_harness, users):
    harness = make_harness({"a": 10})
    harness.tenants.put("acme", {"tariff": {"per_user_hour": 100, "horizon_hours": 1}}, ["cpu"])
    harness.post("x", "acme", **cores(2))
    harness.work()
    before = harness.slices.find("x"), harness.ledger(), harness.story("x")
    tried = Resize(**harness.result(harness.slices.resize("x", {"users": fixed(users)}, dry_run=True)).result)
    assert (harness.slices.find("x"), harness.ledger(), harness.story("x")) == before
    done = Resize(**harness.resize("x", users=fixed(users)).result)
    assert tried.refusal == done.refusal and bool(tried.quote) == (users == 5)
    if tried.quote:
        assert (tried.quote.previous_income, tried.quote.plan.income, done.plan.income) == (200, 500, 500)
        assert {"change": "changed", "field": "users.count", "from": 2, "to": 5} in tried.quote.changes


def test_a_slice_that_loses_every_period_and_gets_them_back_is_reported(make_harness):
    harness = make_harness({"a": 10})
    harness.submit("x", **cores(0, users=None, periods=harness.periods((1, 2, 3), (3, 4, 5))))
    assert [effect for _, effect, _ in effects(harness, edits.drain, ["a"])] == ["degraded"]
    assert effects(harness, edits.drain, ["a"], drained=False) == [("x", "healed", "Puts f on a.")]
