"""`slicewright.plan` and `slicewright.size`."""

import json
import subprocess
import sys

import numpy as np
import pytest

import slicewright
from slicewright.documents import load_requests, load_topology, read_document
from slicewright.model.errors import InputError
from tests.support import EXAMPLES, run_cli

NETWORK, REQUESTS = EXAMPLES / "fat-tree-18.json", EXAMPLES / "requests-mix-2.json"
VIDEO = {"id": "video", "template": "hd-video"}


def untimed(document):
    return [{name: value for name, value in plan.items() if name != "solve_seconds"} for plan in document["plans"]]


def users(mean):
    return {"distribution": "poisson", "mean": mean}


def test_models_data_and_paths_give_what_the_command_prints():
    printed = untimed(json.loads(run_cli("plan", NETWORK, REQUESTS, "--sizing", "gamma", "--json").stdout))
    assert [plan["status"] for plan in printed] == ["accepted"] * 2
    for topology, requests in (
        (NETWORK, str(REQUESTS)),
        (read_document(NETWORK), tuple(read_document(REQUESTS))),
        (load_topology(NETWORK), iter(load_requests(REQUESTS))),
    ):
        assert untimed(slicewright.plan(topology, requests, sizing="gamma").document()) == printed


def test_one_request_or_none_with_own_templates_and_numpy_numbers():
    request = {"id": "a", "template": "own", "users": users(np.int64(50))}
    result = slicewright.plan(NETWORK, request, "joint", templates={"own": {"template": "hd-video", "income": 777}})
    assert (result.summary.income, result.summary.earnings_upper_bound is None) == (777, False)
    assert slicewright.plan(NETWORK, []).plans == ()


PERIODS = [
    {"start": f"2200-01-0{day}T08:00:00Z", "end": f"2200-01-0{day}T18:00:00Z", "users": users(mean)}
    for day, mean in ((1, 50), (2, 300), (3, 100))
]


@pytest.mark.parametrize("sizing", ["exact", "gamma"])
@pytest.mark.parametrize(
    "asked",
    [VIDEO, VIDEO | {"periods": PERIODS, "income": 1e5}, *load_requests(EXAMPLES / "requests-constrained.json")],
)
def test_a_size_is_that_of_the_plan(asked, sizing):
    sized, (plan,) = slicewright.size(asked, sizing=sizing), slicewright.plan(NETWORK, asked, sizing=sizing).plans
    assert (sized.gamma, sized.copies) == (plan.gamma, plan.copies)
    if plan.status == "accepted":
        assert sized.success_probability == plan.success_probability
        assert [each.copies for each in sized.periods or ()] == [each.copies for each in plan.periods or ()]


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: slicewright.plan("missing.yaml", VIDEO), "missing.yaml: cannot be read"),
        (lambda: slicewright.plan("nodes:\n- id: a", VIDEO), "topology: text is read as a path"),
        (lambda: slicewright.plan(None, VIDEO), "topology: has no value"),
        (lambda: slicewright.plan({"nodes": [{"id": "a", "cpu": 1}]}, VIDEO), r"topology: nodes\[0\].cpu: unknown"),
        (lambda: slicewright.plan(NETWORK, [VIDEO, VIDEO]), r"requests: \[1\].id: the id 'video' is used twice"),
        (lambda: slicewright.plan(NETWORK, 7), "requests: expected a mapping"),
        (lambda: slicewright.plan(NETWORK, VIDEO, strategy="jiont"), "strategy: must be 'sequential' or 'joint'"),
        (lambda: slicewright.plan(NETWORK, VIDEO, time_limit=0), "time_limit: must be greater than 0"),
        (lambda: slicewright.size(REQUESTS), "holds 2 requests"),
        (lambda: slicewright.size({"template": "hd-video"}, sizing="fast"), "sizing: must be"),
        (lambda: slicewright.size({"template": "hd-vidoe"}), "request: template: .*did you mean 'hd-video'"),
    ],
)
def test_bad_input_names_the_field_and_the_cause(call, message):
    with pytest.raises(InputError, match=message):
        call()


def test_the_client_and_the_functions_themselves_load_no_numerical_library():
    script = """
import sys, slicewright.client
from slicewright import plan, size
assert "to_networkx" in dir(slicewright) and not hasattr(slicewright, "plans")
sys.exit(sorted({"numpy", "scipy", "networkx", "highspy", "pulp"} & sys.modules.keys()) or 0)
"""
    assert subprocess.run([sys.executable, "-c", script]).returncode == 0


@pytest.mark.parametrize(
    ("strategy", "order"), [("sequential", "arrival"), ("sequential", "greedy"), ("joint", "arrival")]
)
def test_overlapping_prefixes_are_refused_as_by_the_service(strategy, order):
    prefixes = {"wide": "10.8.0.0/16", "narrow": "10.8.1.0/24", "apart": "10.9.0.0/16"}
    requests = [VIDEO | {"id": name, "traffic": {"prefixes": [prefix]}} for name, prefix in prefixes.items()]
    requests[0]["income"] = 5000
    plans = slicewright.plan(NETWORK, requests, strategy, order=order, time_limit=0.5).plans
    assert [plan.reason and (plan.reason.code, plan.reason.limit) for plan in plans] == [
        None,
        ("constraints", "traffic"),
        None,
    ]
