"""Plans as Kubernetes objects. The schemas do not know the rules for names, so those are restated here."""

import json
import re

import kubernetes_validate
import pytest
import yaml
from hypothesis import example, given, settings
from hypothesis import strategies as st

from slicewright.model import edits
from slicewright.model.errors import InputError, SlicewrightError
from slicewright.model.plan import Placement, Plan
from slicewright_producer.kubernetes.changes import wanted
from slicewright_producer.manifests import names
from slicewright_producer.manifests.objects import PAUSE_IMAGE, Choices, as_yaml, manifests
from tests.harness import cores, hosts, request

NAME = re.compile(r"[a-z0-9]([-a-z0-9]{0,61}[a-z0-9])?")
VALUE = re.compile(r"[A-Za-z0-9]([-A-Za-z0-9_.]{0,61}[A-Za-z0-9])?")
IDS = (
    st.text("aA-_./ é0", min_size=1, max_size=3)
    | st.text("ab9Zß東😀٣:#\"'\\{ ", min_size=1)
    | st.text("ab", max_size=2).map(("x" * 62).__add__)
)
CORE = cores(1)["functions"][0]


def made(functions, *placements, slice_id="s", **choices):
    asked = request("s", **cores(1, functions=functions))
    placed = [Placement(function=function, node=node, instances=count) for function, node, count in placements]
    return manifests(asked, Plan(id=slice_id, status="accepted", income=1, placements=placed), Choices(**choices), 0)


def container(deployment):
    return deployment["spec"]["template"]["spec"]["containers"][0]


def of(harness, name, **choices):
    record = harness.slices.find(name).record
    return manifests(record.request, record.plan, Choices(**choices), harness.database.now())


def test_objects_pass_the_schemas_and_the_quota_lets_every_pod_move_once():
    core = CORE | {"instance": {"cpu": 0.2501, "memory": "512 MiB", "storage": 2, "gpu": 1}, "image": "acme/upf:1.2"}
    radio = {"name": "Radio Ü", "instance": {"wireless": 0.2, "acme.org/fpga": 0.5}}
    placements = ("f", "edge-1", 3), ("f", "Zürich 1", 1), ("Radio Ü", "1e3", 2)
    objects, notes = made([core, radio], *placements, slice_id="acme/Y", resources={"gpu": "nvidia.com/gpu"})
    text = as_yaml(objects)
    assert list(yaml.safe_load_all(text)) == objects and '- "1e3"' in text
    for each in objects:
        for version in ("1.25", "1.37"):
            kubernetes_validate.validate(each, version, strict=True)
    _, quota, first, _, last = objects
    totals = {"cpu": "2008m", "memory": "4Gi", "ephemeral-storage": "16G", "nvidia.com/gpu": "8"}
    assert quota["spec"]["hard"] == {f"requests.{name}": total for name, total in totals.items()} | {"pods": "12"}
    requests = {"cpu": "251m", "memory": "512Mi", "ephemeral-storage": "2G", "nvidia.com/gpu": "1"}
    assert container(first)["resources"] == {"requests": requests, "limits": {"nvidia.com/gpu": "1"}}
    assert (first["spec"]["replicas"], container(first)["image"]) == (3, "acme/upf:1.2")
    assert '"kubernetes.io/hostname", "operator": "In", "values": ["edge-1"]' in json.dumps(first)
    assert container(last)["resources"] == {"requests": {"cpu": "0", "memory": "0"}}
    assert container(last)["image"] == PAUSE_IMAGE
    assert re.search("No image for Radio Ü.*acme.org/fpga, wireless.*hostname=zurich-1--", " ".join(notes))


@settings(max_examples=25)
@given(st.lists(IDS, min_size=2, max_size=4, unique=True))
@example(["a", "a-b", "b-c", "c"])
@example(["A/b", names.derived("A/b"), names.derived("slice-A/b").removeprefix("slice-"), "kube-system"])
def test_any_ids_give_valid_and_distinct_names(ids):
    asked = request("s", **cores(1))
    asked = asked.model_copy(update={"functions": [asked.functions[0].model_copy(update={"name": f}) for f in ids]})
    placed = [Placement(function=function, node=node, instances=1) for function in ids for node in ids]
    plans = [Plan(id=each, status="accepted", income=1, placements=placed) for each in ids]
    objects = [each for plan in plans for each in manifests(asked, plan, Choices(), 0).objects]
    assert len({(o["metadata"].get("namespace"), o["metadata"]["name"]) for o in objects}) == len(objects)
    for metadata in (each["metadata"] for each in objects):
        assert NAME.fullmatch(metadata["name"]) and all(map(VALUE.fullmatch, metadata["labels"].values()))
    deployments = [each for each in objects if each["kind"] == "Deployment"]
    assert all(NAME.fullmatch(container(each)["name"]) for each in deployments)
    assert len({str(each["spec"]["selector"]) for each in deployments}) == len(deployments)
    assert yaml.safe_load(as_yaml(objects[-1:])) == objects[-1]


def test_the_running_or_next_period_is_written_and_a_plan_without_a_place_is_not(make_harness):
    harness = make_harness({"a": 10})
    harness.submit("s", **cores(1, periods=harness.periods((1, 2, 3), (3, 4, 5))))
    assert [of(harness, "s", period=n).objects[2]["spec"]["replicas"] for n in (None, 1)] == [3, 5]
    assert "do not apply this before" in of(harness, "s").notes[1]
    harness.wait(2.5)
    harness.sweep()
    assert of(harness, "s").objects[2]["spec"]["replicas"] == 5
    harness.submit("whole", **cores(1))
    with pytest.raises(SlicewrightError, match="only one period"):
        of(harness, "whole", period=1)
    harness.submit("huge", **cores(11))
    harness.change(edits.drain, ["a"])
    for name, period, why in (("s", 0, "ended"), ("s", 2, "0 to 1"), ("s", 1, "no place"), ("huge", None, "rejected")):
        with pytest.raises(SlicewrightError, match=why):
            of(harness, name, period=period)


def test_a_new_image_moves_nothing_even_when_moving_would_pay(make_harness):
    harness = make_harness({"cheap": 4, "dear": 4})
    harness.submit("first", **cores(4))
    assert hosts(harness.submit("s", **cores(4))) == {"dear": 4}
    harness.slices.release("first")
    harness.resize("s", **cores(4, functions=[CORE | {"image": "upf:2"}]))
    assert (hosts(harness.plan("s")), container(of(harness, "s").objects[2])["image"]) == ({"dear": 4}, "upf:2")


@pytest.mark.parametrize(
    ("choices", "message"),
    [
        ({"node_label": "a b"}, "--node-label"),
        ({"images": {"g": "upf"}}, "did you mean 'f'"),
        ({"images": {"f": "u pf"}}, "--image: expected"),
        ({"resources": {"gpu": "gpu"}}, "an extended resource"),
        ({"resources": {"gpu": "nvidia.com/gpu"}}, "only whole"),
    ],
)
def test_a_bad_option_is_named(choices, message):
    with pytest.raises(InputError, match=message):
        made([CORE | {"instance": {"cpu": 1, "gpu": 0.5}}], ("f", "a", 1), **choices)


@pytest.mark.parametrize(
    ("node", "label", "keys"),
    [
        ("a.example", None, ["kubernetes.io/hostname", "metadata.name"]),
        ("Not a name", None, ["kubernetes.io/hostname"]),
        ("a", "metadata.name", ["metadata.name"]),
        ("a", "zone", ["zone"]),
    ],
)
def test_a_node_is_selected_by_hostname_or_name_unless_a_label_is_given(node, label, keys):
    deployment = made([CORE], ("f", node, 1), node_label=label).objects[2]
    assert re.findall('"key": "(.*?)"', json.dumps(deployment)) == keys


def test_an_image_that_needs_root_can_go_without_a_security_context():
    for restricted in (True, False):
        deployment = made([CORE], ("f", "a", 1), restricted=restricted).objects[2]
        assert ("securityContext" in container(deployment)) == restricted


def test_endpoints_run_nothing():
    function, end, far = CORE, {"name": "end", "nodes": ["a"]}, {"name": "far", "nodes": ["a"]}

    def of_functions(*functions):
        load = {"instance": 1, "per_user": {"mean": 1, "std": 0}}
        links = [{"source": functions[0]["name"], "target": each["name"], **load} for each in functions[1:]]
        placed = [Placement(function=each["name"], node="a", instances=2) for each in functions]
        plan = Plan(id="s", status="accepted", income=1, placements=placed, active=True)
        both = request("s", **cores(1, functions=functions, links=links)), plan, Choices(), 0
        return *manifests(*both), wanted(*both)

    objects, notes, kept = of_functions(function, end)
    assert (objects, notes, kept) == of_functions(function) and len(kept.deployments) == 1
    assert of_functions(end, far) == ([], ["The slice has only endpoints, so there is nothing to run."], None)
