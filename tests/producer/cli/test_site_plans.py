"""How plans with sites are printed, and the note for requests that only read as if they had some."""

import json

import pytest

import slicewright
from slicewright.model import edits
from slicewright.model.plan import Placement, Plan, Route, SiteService
from slicewright.model.replies import ChangeReport
from slicewright_producer.cli.areas import note_spanning
from slicewright_producer.cli.plans import print_changes, print_plan, print_plans
from slicewright_producer.demo.region import region
from tests.harness import request
from tests.producer.cli.test_plan_commands import cli  # noqa: F401
from tests.support import EXAMPLES

REGION = EXAMPLES / "region.yaml"
TWO = {"template": "hd-video", "sites": {"users": {"east-1": 300, "west-1": 40}}}
AROUND = {"center": {"latitude": 47, "longitude": 2.5}, "radius_km": 100}


def words(text):
    return " ".join(text.split())


def test_two_sites_are_summed_up_and_sized_as_they_are_planned(cli):  # noqa: F811
    code, out, err = cli("plan", REGION, {"id": "two", **TWO}, "--time-limit", 60)
    copies = slicewright.size(TWO).copies
    assert (code, err) == (0, "")
    assert f"2 of 2 sites served size {copies} instances at all sites together" in words(out)
    assert "vBBU at 2 sites, 2 to 8 each 10 2" in words(out)


def test_a_refusal_says_where_room_is_short(cli):  # noqa: F811
    out = cli("plan", REGION, {"id": "big", **TWO, "sites": {"users": {"east-1": 900}}})[1]
    assert "east-1 wireless vBBU" in words(out)
    assert "needed, none booked" in out
    assert "copies" not in out
    assert "γ" not in out


def test_a_thousand_sites_fit_on_a_screen_and_a_small_loss_shows(capsys):
    names = [f"c{n}" for n in range(1000)]
    placements = [Placement(function="radio", node=n, instances=2, sites={n: 1}) for n in names[30:]]
    placements += [
        Placement(function="upf", node=f"h{n}", instances=3, sites=dict.fromkeys(names[n::50], 1)) for n in range(50)
    ]
    plan = Plan(
        **{"id": "wide", "status": "accepted", "income": 9, "copies": 2000, "served_share": 0.99996},
        placements=placements,
        routes=[Route(source="upf", target="radio", path=("h0", n), units=2, sites={n: 1}) for n in names[30:]],
        sites=[SiteService(node=name, success_probability=0.99, served=n >= 30) for n, name in enumerate(names)],
    )
    print_plan(plan)
    print_plans([plan])
    out = capsys.readouterr().out
    assert len(out.splitlines()) < 45
    for shown in ("970 of 1,000 sites served, 99.9% of the users", "c19 and 10 more", "31 more hosts 93 609"):
        assert shown in words(out)


def test_a_lost_site_is_named_in_the_plan_the_list_and_the_change(make_harness, capsys):
    harness = make_harness(region())
    harness.submit("two", sites=TWO["sites"])
    report = ChangeReport(**harness.change(edits.drain, ["west-1"]).result)
    print_plan(harness.plan("two"))
    assert "1 of 2 sites served, 88.2% of the users not served west-1" in words(capsys.readouterr().out)
    print_changes(report.affected)
    assert "lost sites" in (out := words(capsys.readouterr().out)) and "not served: west-1" in out


@pytest.mark.parametrize(
    ("fields", "noted"),
    [
        ({"area": AROUND}, "area"),
        ({"area": {"center": {"latitude": 46.851, "longitude": 2.751}, "radius_km": 0.5}}, None),
        ({"coverage": {"function": "vBBU", "label": "district", "shares": {"east": 1}}}, "coverage"),
        ({"coverage": {"function": "vGW", "label": "tier", "shares": {"edge": 1}}}, None),
        ({"sites": {"area": AROUND}, "income": 5000}, None),
    ],
)
def test_several_radio_nodes_without_sites_get_a_note_beside_clean_json(cli, fields, noted):  # noqa: F811
    code, out, err = cli("plan", REGION, {"id": "s", "template": "hd-video", **fields}, "--json")
    assert (code, json.loads(out)["plans"][0]["status"]) == (0, "accepted")
    assert (f"the {noted} of s spans" in err and "`sites`" in err) if noted else not err


def test_a_caller_who_cannot_read_the_topology_gets_one_note_for_all(capsys):
    note_spanning([request(f"s{n}", area=AROUND) for n in range(9)], lambda: None)
    (line,) = capsys.readouterr().err.splitlines()
    assert line.startswith("note: if the area of s0, s1, s2, s3 and 5 more spans")
