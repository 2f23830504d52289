"""The commands that work with a running service, as an operator types them."""

import json

import pytest

from tests.service_support import Service
from tests.support import EXAMPLES


@pytest.fixture(scope="module")
def service(tmp_path_factory):
    with Service(tmp_path_factory.mktemp("cli"), "--workers", 1) as service:
        yield service


@pytest.fixture
def say(service):
    def run(*words, **options):
        done = service.cli(*words, **options)
        assert done.returncode == 0, done.stderr
        return json.loads(done.stdout) if "--json" in words else done.stdout

    return run


def test_a_slice_is_quoted_booked_resized_moved_and_released(say):
    (quoted,) = say("quote", EXAMPLES / "stadium.yaml", "--json")["plans"]
    assert "accepted" in say("submit", EXAMPLES / "stadium.yaml", "--wait")
    plan = say("show", "stadium", "--json")
    assert plan["cost"] == quoted["cost"]
    deployments = say("manifests", "stadium", "--json")["items"][2:]
    assert [each["spec"]["replicas"] for each in deployments] == [each["instances"] for each in plan["placements"]]

    assert "Refused" in say("resize", "stadium", "--users", 1_000_000)
    assert f"plan.copies: {plan['copies']} → " in say("resize", "stadium", "--users", 100, "--dry-run")
    assert say("resize", "stadium", "--users", 100, "--json")["copies"] < plan["copies"]

    host = say("resources", "--booked", "--json")["resources"][0]["node"]
    assert "dry run" in say("topology", "drain", host, "--dry-run")
    assert [change["id"] for change in say("topology", "drain", host, "--json")["affected"]] == ["stadium"]
    assert "drained" in say("topology", "show")
    assert "No slice is affected" in say("topology", "undrain", host)
    assert say("resources", "--impacted", "--json")["resources"] == say("relieve", "--json")["affected"] == []

    assert say("release", "stadium") == "stadium is released\n"
    story = [line.split()[3] for line in say("watch", "--after", 0, "--no-follow").splitlines() if "stadium" in line]
    assert story[-4:] == ["slice.resize_refused", "slice.resized", "slice.moved", "slice.released"]

    (row,) = say("report", "sla", "--from", "2000-01", "--json")["slices"]
    assert (row["id"], row["kept"], row["exceed_rate"]) == ("stadium", None, None)
    assert "unknown" in say("report", "sla") and ",stadium," in say("report", "sla", "--csv")
    assert "and 1 resize" in say("report", "bottlenecks")


def test_a_template_is_added_and_a_name_like_markup_stays_text(say, tmp_path):
    (tmp_path / "vip.yaml").write_text("template: sd-video\nincome: 5000\n")
    say("templates", "add", "vip", tmp_path / "vip.yaml")
    assert "vip" in say("templates", "list")
    batch = [{"id": "[bold]:smile:", "template": "vip"}, {"id": "poor", "template": "vip", "income": 1}]
    answer = say("submit", "-", "--strategy", "joint", "--wait", "--json", input=json.dumps(batch))
    assert [plan["status"] for plan in answer["plans"]] == ["accepted", "rejected"]
    assert "[bold]:smile:" in say("slices", "--status", "accepted")


def test_nodes_and_links_are_added_resized_and_removed(say, service, tmp_path):
    site = "nodes: [{id: new, capacity: {cpu: 2}}]\nlinks: [{source: new, target: edge-0, bandwidth: 1}]\n"
    (tmp_path / "site.yaml").write_text(site)
    say("topology", "add", tmp_path / "site.yaml")
    say("topology", "resize", "new", "cpu=500m")
    say("topology", "resize", "--link", "edge-0", "new", "40Gbps")
    assert {row.capacity for row in service.client.resources("new").resources} == {0.5, 40}
    say("topology", "remove", "new")
    assert "new" not in [node.id for node in service.client.topology().nodes]


def test_every_link_that_is_named_is_drained(say, service):
    ends = [(link.source, link.target) for link in service.client.topology().links[:2]]
    words = [word for pair in ends for word in ("--link", *pair)]
    say("topology", "drain", *words)
    assert [(link.source, link.target) for link in service.client.topology().links if link.drained] == ends
    say("topology", "undrain", *words)
    assert not any(link.drained for link in service.client.topology().links)


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (("show", "nobody"), "there is no slice 'nobody'"),
        (("topology", "drain", "edge0"), "edge-0"),
        (("submit", "bad.yaml"), "bad.yaml: [1].success_probability"),
    ],
)
def test_bad_input_is_exit_2_and_changes_nothing(service, tmp_path, words, message):
    (tmp_path / "bad.yaml").write_text("- {id: a, template: vip}\n- {id: b, template: vip, success_probability: 2}\n")
    service.client.put_template("vip", {"template": "sd-video"})
    before = list(service.client.events("0", follow=False))
    done = service.cli(*words, cwd=tmp_path)
    assert (done.returncode, done.stdout) == (2, "")
    assert message in done.stderr
    assert list(service.client.events("0", follow=False)) == before


@pytest.mark.parametrize("command", ["quote", "submit"])
def test_coverage_of_several_radio_nodes_points_to_sites(service, save, command):
    coverage = {"function": "vBBU", "label": "area", "shares": {"area-0": 1}}
    file = save("wide.json", json.dumps({"id": "wide", "template": "hd-video", "income": 1, "coverage": coverage}))
    done = service.cli(command, file, "--json")
    assert json.loads(done.stdout)["plans"] and "any instance is assumed to serve any user" in done.stderr


def test_a_line_is_booked_and_its_duct_drained(say, tmp_path):
    site = "nodes: [{id: bank}]\nlinks: [{source: bank, target: edge-0, bandwidth: 1, risk_groups: duct-7}]\n"
    (tmp_path / "site.yaml").write_text(site)
    say("topology", "add", tmp_path / "site.yaml")
    assert "duct-7 bank ↔ edge-0" in " ".join(say("topology", "show").split())
    ends = [{"name": "a", "nodes": ["bank"]}, {"name": "b", "nodes": ["edge-0"]}]
    assert "endpoint" in say(
        "submit", "-", "--wait", input=json.dumps({"id": "l", "template": "line", "functions": ends})
    )
    assert [each["id"] for each in say("topology", "drain", "--risk-group", "duct-7", "--json")["affected"]] == ["l"]
    assert "healed" in say("topology", "undrain", "--risk-group", "duct-7")
