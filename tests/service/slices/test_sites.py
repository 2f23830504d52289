"""A slice with sites through its whole life, in the service."""

import threading

import pytest

from slicewright.model import edits
from slicewright.model.topology import Topology
from slicewright.service.billing import BillingService
from tests.harness import Harness, fixed
from tests.planning.builders import radio
from tests.planning.sites.support import assert_joined_up, carrying, homes, mobile, ring

CELLS = [f"cell-{hub}-{cell}" for hub in range(4) for cell in range(3)]


@pytest.fixture
def region(config):
    harness = Harness(config, Topology.model_validate(ring(wireless=1.2)))
    yield harness
    assert not harness.faults()


def elsewhere(plan, site):
    """All that is booked for the other sites."""
    return [each for each in (*plan.placements, *plan.routes) if set(each.sites) != {site}]


def test_a_lost_cell_costs_only_that_cell_and_has_the_first_call_when_it_returns(region):
    before = region.submit("mvno", **mobile())
    region.change(edits.drain, ["cell-1-1"])
    during = region.plan("mvno")
    assert (during.status, during.unserved, during.served_share) == ("accepted", {"cell-1-1"}, pytest.approx(11 / 12))
    assert "cell-1-1" in during.reason.message and "drained" in during.reason.message
    assert elsewhere(during, "cell-1-1") == elsewhere(before, "cell-1-1")
    assert region.submit("rival", **mobile(50, sites={"shares": {"cell-0-0": 1}})).status == "rejected"
    region.submit("eager", **mobile(50, sites={"shares": {"cell-1-1": 1}}, wait_until=region.at(5)))
    region.change(edits.drain, ["cell-1-1"], drained=False)
    after = region.plan("mvno")
    assert (after.placements, after.routes, after.reason) == (before.placements, before.routes, None)
    assert region.story("mvno") == ["submitted", "accepted", "activated", "degraded", "healed"]
    assert region.plan("eager").status == "pending"
    region.slices.release("mvno")
    region.work()
    assert region.plan("eager").status == "accepted"


@pytest.mark.parametrize("outage", [{"nodes": ["edge-a"]}, {"links": [("edge-a", "hub-0")]}])
def test_when_a_shared_host_or_link_goes_only_its_sites_move(region, outage):
    before = region.submit("mvno", **mobile())
    region.change(edits.drain, **outage)
    after = region.plan("mvno")
    assert set().union(*homes(after).values()) == {"edge-b"} and after.served_share == 1 and after.reason is None
    assert region.story("mvno")[-1] == "moved"
    for site in (site for site, nodes in homes(before).items() if nodes == {"edge-b"}):
        own = [[each for each in carrying(plan, site) if len(each.sites) == 1] for plan in (before, after)]
        assert own[0] == own[1]


def test_sites_that_cannot_move_keep_their_radio_and_come_back_one_by_one(region):
    region.change(edits.resize_node, "edge-b", {"cpu": 4.5})
    before = region.submit("mvno", **mobile())
    region.change(edits.drain, ["edge-a"])
    few = region.plan("mvno")
    assert 0.5 < few.served_share < 0.75 and few.reason.shortfalls[0].node == "edge-b"
    assert few.unserved < {site for site, nodes in homes(before).items() if nodes == {"edge-a"}}
    assert homes(few, "ran").keys() == set(CELLS)
    assert_joined_up(region.topology(), region.slices.find("mvno").record.request, few)
    region.change(edits.resize_node, "edge-b", {"cpu": 5.8})
    assert set() < region.plan("mvno").unserved < few.unserved


def test_it_is_degraded_only_without_any_site_and_keeps_the_sites_that_it_was_admitted_with(region):
    region.submit("mvno", **mobile())
    region.change(edits.drain, ["edge-a", "edge-b"])
    plan = region.plan("mvno")
    assert (plan.status, plan.served_share, len(plan.unserved), region.ledger()) == ("degraded", 0, 12, {})
    new = {
        "nodes": [radio("new", labels={"tier": "radio"})],
        "links": [{"source": "hub-0", "target": "new", "bandwidth": 9}],
    }
    region.change(edits.add, new)
    region.change(edits.drain, ["edge-a"], drained=False)
    assert [site.node for site in region.plan("mvno").sites if site.served] == CELLS
    region.resize("mvno", users=500)
    assert {site.node for site in region.plan("mvno").sites if site.served} == {*CELLS, "new"}


def test_a_shrunk_or_removed_cell_is_lost_alone_and_does_not_hold_up_a_resize(region):
    region.submit("mvno", **mobile(sites={"shares": dict.fromkeys(CELLS, 1)}))
    region.change(edits.resize_node, "cell-0-0", {"wireless": 0.1})
    region.change(edits.remove, ["cell-3-2"])
    assert region.plan("mvno").unserved == {"cell-0-0", "cell-3-2"}
    for users in (700, 300):
        region.resize("mvno", users=users)
        assert region.slices.find("mvno").record.request.users.mean == users
        assert region.plan("mvno").unserved == {"cell-0-0", "cell-3-2"} and region.plan("mvno").reason


def test_a_cell_serves_until_its_maintenance_starts_and_again_after_it(region):
    region.submit("mvno", **mobile())
    region.change(edits.schedule_maintenance, ["cell-2-0"], start=region.at(2), end=region.at(3))
    assert region.plan("mvno").served_share == 1 and region.plan("mvno").must_move_by
    region.change(edits.drain, ["cell-0-0"])
    assert region.plan("mvno").unserved == {"cell-0-0"}
    region.change(edits.drain, ["cell-0-0"], drained=False)
    for hours, lost in ((0, set()), (2.1, {"cell-2-0"}), (1, set())):
        region.wait(hours)
        region.sweep()
        assert region.plan("mvno").unserved == lost
    assert region.plan("mvno").reason is None


def test_a_slower_link_moves_the_sites_that_it_puts_over_their_limit(region):
    region.submit("mvno", **mobile(delay=3.5))
    slower = region.topology().document()
    slower["links"][0]["delay_ms"] = 2
    region.change(lambda _: Topology.model_validate(slower))
    assert region.story("mvno")[-1] == "activated"
    slower["links"][0]["delay_ms"] = 3
    region.change(lambda _: Topology.model_validate(slower))
    assert homes(region.plan("mvno"))["cell-1-0"] == {"edge-b"} and homes(region.plan("mvno"))["cell-0-0"] == {"edge-a"}


def test_periods_and_holds(region):
    plan = region.submit("mvno", **mobile(None, periods=region.periods((0, 1, 100), (1, 2, 600)), hold_seconds=60))
    assert plan.held_until and plan.periods[0].copies < plan.periods[1].copies
    region.change(edits.drain, ["cell-0-0"])
    assert [each.unserved for each in (*region.plan("mvno").periods, region.plan("mvno"))] == [{"cell-0-0"}] * 3
    region.change(edits.drain, ["edge-a", "edge-b"])
    region.change(edits.drain, ["edge-a", "cell-0-0"], drained=False)
    assert [each.served_share for each in region.plan("mvno").periods] == [1, 1]


def test_a_lost_site_still_counts_against_the_quota_and_is_not_billed(region):
    region.tenants.put("t", {"quota": {"resources": {"wireless": 9}}, "tariff": {"per_user_hour": 1}})
    region.post("mvno", "t", **mobile(end=region.at(10)))
    region.work()
    assert region.plan("mvno").income == pytest.approx(6000, rel=1e-3)
    region.wait(1)
    region.change(edits.drain, ["hub-0"])
    assert region.plan("mvno").served_share == 0.75
    region.change(edits.drain, CELLS[:3])
    region.post("more", "t", **mobile(fixed(40), sites={"shares": {"cell-2-0": 1, "cell-2-1": 1}}))
    region.wait(2)
    region.work()
    assert region.plan("more").reason.code == "quota"
    (line,) = BillingService(region.database).report(region.at(-4), region.at(0), slices=True).slices
    assert line.owed == pytest.approx(600 + 2 * 450, rel=1e-3)


def test_racing_workers_never_book_a_cell_twice(region):
    for index in range(6):
        region.tenants.put(f"t{index}", {})
        region.post(f"mvno-{index}", f"t{index}", **mobile(200))

    def work(worker):
        while claim := region.queue.claim():
            worker.run(claim)

    threads = [threading.Thread(target=work, args=[region.other_worker()]) for _ in range(3)]
    for step in (threading.Thread.start, threading.Thread.join):
        list(map(step, threads))
    region.work()
    accepted = [plan for index in range(6) if (plan := region.plan(f"mvno-{index}")).status == "accepted"]
    assert len(accepted) == 60 // accepted[0].placements[0].instances < 6  # A cell has room for 60.


def test_a_slice_resized_while_a_site_is_lost_counts_that_site_at_its_new_size(region):
    region.tenants.put("t", {"quota": {"resources": {"wireless": 100}}})
    region.post("mvno", "t", **mobile(300))
    region.work()
    region.change(edits.drain, ["cell-0-0"])
    for users in (600, 200):
        region.resize("mvno", users=users)
        (part,) = region.slices.find("mvno").record.slice.parts
        assert part.holding().amounts["wireless"] * 11 == part.footprint.totals["wireless"] * 12


def test_a_large_site_that_cannot_move_does_not_take_the_small_ones_with_it(region):
    region.change(edits.resize_node, CELLS[0], {"wireless": 9})
    region.change(edits.resize_node, "edge-b", {"cpu": 4})
    region.submit("mvno", **mobile(None, sites={"users": dict.fromkeys(CELLS, 25) | {CELLS[0]: 400}}))
    region.change(edits.drain, ["edge-a"])
    assert region.plan("mvno").unserved == {CELLS[0]}


def test_no_site_moves_beyond_the_income_but_a_lost_cell_returns_to_its_own_host(region):
    cost = region.submit("probe", **mobile()).cost
    region.slices.release("probe")
    assert region.submit("mvno", **mobile(income=cost)).status == "accepted"
    dear = region.topology().document()
    dear["links"][2]["unit_cost"] = 1000  # Between hub-1 and hub-2.
    region.change(lambda _: Topology.model_validate(dear))
    region.change(edits.drain, ["cell-3-0", "edge-a"])
    region.change(edits.drain, ["cell-3-0"], drained=False)
    plan = region.plan("mvno")
    assert (plan.unserved, plan.reason.code) == (set(CELLS[:6]), "unprofitable") and plan.cost <= cost
    region.change(
        lambda _: edits.drain(
            Topology.model_validate(
                dear | {"nodes": [each | {"fixed_cost": 1e4 * (each["id"] == "edge-a")} for each in dear["nodes"]]}
            ),
            ["edge-b"],
        )
    )
    assert region.plan("mvno").status == "degraded"


def test_a_distant_window_on_a_cell_holds_up_neither_a_move_nor_its_return(region):
    region.submit("mvno", **mobile())
    region.change(edits.schedule_maintenance, ["cell-3-0"], start=region.at(2000), end=region.at(2001))
    region.change(edits.schedule_maintenance, ["edge-a"], start=region.at(2), end=region.at(3))
    assert set().union(*homes(region.plan("mvno")).values()) == {"edge-b"}
    for drained in (True, False):
        region.change(edits.drain, ["cell-3-0"], drained=drained)
        assert region.plan("mvno").unserved == ({"cell-3-0"} if drained else set())
    assert region.plan("mvno").must_move_by


def test_a_period_without_a_place_shows_in_the_plans_own_sites(region):
    region.submit("mvno", **mobile(None, periods=region.periods((0, 1, 600), (1, 2, 20))))
    for name in ("edge-a", "edge-b"):
        region.change(edits.resize_node, name, {"cpu": 0.3})
    plan = region.plan("mvno")
    assert [each.served_share for each in (plan, *plan.periods)] == [0, 0, 1]


def test_a_resize_while_a_cell_is_lost_is_valued_in_full_and_must_be_able_to_fit(region):
    def sites(users):
        return {"users": {"cell-0-0": users, "cell-0-1": 5}}

    region.tenants.put("t", {"tariff": {"per_unit_hour": {"wireless": 1}}})
    region.post("mvno", "t", **mobile(None, sites=sites(50)))
    region.work()
    income = region.plan("mvno").income
    region.change(edits.drain, ["cell-0-0"])
    assert region.resize("mvno", sites=sites(5000)).result["refusal"]["shortfalls"][0]["node"] == "cell-0-0"
    assert region.resize("mvno", sites=sites(60)).result["plan"]["income"] > income


def test_a_cell_with_a_distant_window_may_still_grow(region):
    region.submit("mvno", **mobile(300))
    region.change(edits.schedule_maintenance, ["cell-3-0"], start=region.at(2000), end=region.at(2001))
    plan = region.resize("mvno", users=600).result["plan"]
    assert plan["served_share"] == 1 and plan["must_move_by"]
    assert "refusal" in region.resize("mvno", users=6000).result
