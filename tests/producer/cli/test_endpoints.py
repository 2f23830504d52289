"""Lines, branches and single points, in the commands that need no service."""

import jsonschema
import pytest
import yaml

import slicewright
from slicewright.formats.orders import read_requests
from slicewright.model.errors import InputError
from slicewright.model.templates import BUILT_IN
from slicewright_producer.cli.plans import print_plan
from slicewright_producer.validation.schemas import schema_of
from tests.producer.cli.test_plan_commands import cli, words  # noqa: F401
from tests.support import EXAMPLES

REGION = EXAMPLES / "region.yaml"
ENDS = [{"name": "a", "nodes": ["east-1"]}, {"name": "b", "nodes": ["core"]}]
LINE = {"id": "l", "template": "line", "functions": ENDS}


@pytest.mark.parametrize(
    ("name", "shown"),
    [
        ("line", "a east-hub-2 endpoint b core endpoint"),
        ("branches", "branch at 3 sites endpoint 3"),
        ("factory", "single points: the link between south-hub-2 and south-6, the risk group south-duct"),
    ],
)
def test_the_examples_are_accepted(cli, name, shown):  # noqa: F811
    path = EXAMPLES / f"{name}.yaml"
    code, out, err = cli("plan", REGION, path, "--details")
    assert (code, err) == (0, "") and "(100%)" in out and shown in words(out)
    assert "instances at all sites" not in out
    assert cli("validate", REGION, path)[::2] == (0, "")
    jsonschema.validate(yaml.safe_load(path.read_text()), schema_of("requests"))


@pytest.mark.parametrize(
    ("fields", "fault"),
    [
        ({"template": "line"}, "functions: is required, since the template 'line' has no ends"),
        ({"template": "line", "functions": [ENDS[0], {"name": "b"}]}, "give its nodes or node_labels"),
        ({"template": "branches", "sites": {"users": {"east-1": 5}}}, "functions: is required"),
        ({"template": "branches", "functions": [{"name": "hub", "nodes": ["core"]}]}, "sites: is required"),
        ({"template": "lines"}, "did you mean 'line'"),
        (LINE | {"functions": [ENDS[0] | {"name": "bank"}, ENDS[1]]}, "functions: lacks 'a', which the links of"),
        (LINE | {"template": "hd-video"}, "lacks 'vVOC', 'vGW', 'vBBU', which the links of the template 'hd-video'"),
        (LINE | {"functions": [ENDS[0], {"nodes": ["core"]}]}, "functions[1].name"),
        (LINE | {"users": "500 Mbit/s"}, "users: is a count, and in the template 'line' a user is 1 Mbit/s"),
        (
            {"template": "branches", "functions": [{"name": "hub"}, {"name": "branch"}], "sites": {"users": {"x": 5}}},
            "functions: hub and branch both lack a place",
        ),
    ],
)
def test_no_end_is_chosen_for_the_user(cli, fields, fault):  # noqa: F811
    code, _, err = cli("plan", REGION, {"id": "l", **fields})
    assert code == 2 and fault in words(err)


def test_an_operators_template_of_the_same_name_wins():
    own = {"line": {"template": "hd-video"}}
    assert slicewright.size({"template": "line"}, templates=own) == slicewright.size({"template": "hd-video"})
    assert slicewright.size(LINE | {"users": 250}).copies == 250
    assert list(BUILT_IN) == ["hd-video", "sd-video", "surveillance"]


def test_a_line_that_is_too_wide_is_told_of_its_link_and_offered_less(cli):  # noqa: F811
    out = words(cli("plan", REGION, LINE | {"users": 9000}, "--counter-offers")[1])
    assert "east-1 → east-hub-1 bandwidth" in out
    (plan,) = slicewright.plan(REGION, LINE | {"users": 9000}, counter_offers=True).plans
    assert slicewright.plan(REGION, LINE | plan.reason.counter_offers[0].changes()).plans[0].status == "accepted"


def test_validate_warns_of_unknown_ends_and_of_single_points_without_protection(cli):  # noqa: F811
    asked = LINE | {"functions": [ENDS[0], {"name": "b", "nodes": ["cor"]}], "allow_single_points": True}
    code, _, err = cli("validate", REGION, asked)
    assert code == 0 and "unknown node 'cor'; did you mean 'core'?" in words(err)
    assert "allow_single_points has no effect without survives: l" in words(err)


@pytest.mark.parametrize(("header", "cell"), [("max_delay_ms", "2,5"), ("Latency (us)", "2500"), ("Delay", "2.5 ms")])
def test_an_order_book_gives_delay_and_protection(tmp_path, header, cell):
    text = f"id;template;{header};Survives;Allow single points\na;hd-video;{cell};Link;Yes\nb;hd-video;;;\n"
    (path := tmp_path / "orders.csv").write_text(text)
    found = [(r.max_delay_ms, r.survives, r.allow_single_points) for r in read_requests(path).parse(BUILT_IN)]
    assert found == [(2.5, "link", True), (None, None, None)]


@pytest.mark.parametrize("capacity", [{}, {"cpu": 4, "pods": 3}])
def test_lines_are_simulated_under_both_policies(cli, capacity):  # noqa: F811
    nodes = [{"id": "core", "capacity": capacity}, {"id": "east-1"}]
    network = {"nodes": nodes, "links": [{"source": "core", "target": "east-1", "bandwidth": 1}]}
    hours = [(f"2040-01-{1 + n // 24:02}T{n % 24:02}:00Z") for n in range(64)]
    lines = [LINE | {"id": f"l{n}", "users": 400, "start": hours[n], "end": hours[n + 3]} for n in range(60)]
    for policy in ("first-come", "priced"):
        assert slicewright.simulate(network, lines, admission=policy).summary.accepted == 40
    with pytest.raises(InputError, match="hold only endpoints"):
        slicewright.generate(network, 9, templates={"l": LINE})


def test_the_table_counts_single_points_and_stretches_read_in_order(cli):  # noqa: F811
    assert "south-6, south-edge; 2 single points" in words(cli("plan", REGION, EXAMPLES / "factory.yaml")[1])
    out = cli("plan", REGION, EXAMPLES / "factory.yaml", "--details")[1]
    stretches = [line.split()[3] for line in out.splitlines() if line.startswith(("a → b", "b → a"))]
    assert stretches == ["south-6", "south-hub-2", "south-hub-2", "south-edge", "south-edge", "south-hub-2"]


def test_a_tiny_gap_is_not_shown_as_none(capsys):
    (plan,) = slicewright.plan(REGION, LINE).plans
    print_plan(plan.model_copy(update={"cost_lower_bound": plan.cost * (1 - 1e-5)}))
    assert "proved gap <0.01%" in words(capsys.readouterr().out)


@pytest.mark.parametrize("header", ["pods", "Max Pods"])
def test_an_imported_column_of_pods_limits_the_instances(cli, tmp_path, header):  # noqa: F811
    nodes, links, network = (tmp_path / name for name in ("nodes.csv", "links.csv", "network.yaml"))
    nodes.write_text(f"id,cpu,{header},pod\na,4,10,1\nb,4,,2\n")
    links.write_text("from,to,bandwidth\na,b,10G\n")
    assert cli("topology", "import", nodes, links, "-o", network)[0] == 0
    assert yaml.safe_load(network.read_text())["nodes"] == [
        {"id": "a", "capacity": {"cpu": 4, "pods": 10}, "labels": {"pod": "1"}},
        {"id": "b", "capacity": {"cpu": 4}, "labels": {"pod": "2"}},
    ]
