"""Joint provisioning: the embeddings of a batch, and the bound on its earnings."""

import json
import random

import pytest

from slicewright.model.templates import parse_request
from slicewright.model.topology import Topology
from slicewright.planning.admission.batch import decide_batch
from slicewright.planning.capacity.snapshot import Snapshot
from slicewright.planning.options import Options
from slicewright.planning.placement.joint import solve_joint
from slicewright.planning.placement.joint_problem import JointProblem
from slicewright.planning.placement.placer import solve
from slicewright.planning.placement.problem import Problem
from slicewright.planning.sizing.chain import Chain
from tests.planning.placement.builders import empty_network, function, random_chain, random_topology
from tests.support import EXAMPLES

AMPLE = 100  # Seconds. No solve here comes near it.


def earnings(incomes, outcome):
    return sum(
        income - embedding.cost for income, embedding in zip(incomes, outcome.embeddings, strict=True) if embedding
    )


def on_one_node(*cores):
    """Problems of one function each, for a node with ten cores at a price of one."""
    network, room = empty_network({"nodes": [{"id": "only", "capacity": {"cpu": 10}}], "links": []})
    return [Problem(network, room, Chain((function(network, count, {"cpu": 1}),), ())) for count in cores]


@pytest.mark.parametrize(("size", "proved"), [(2, 1643.23), (4, 3115.254), (6, 4680.048), (8, 6152.072)])
def test_the_example_batches_earn_their_proved_best(size, proved):
    topology = Topology.model_validate_json((EXAMPLES / "fat-tree-18.json").read_text())
    requests = [parse_request(each) for each in json.loads((EXAMPLES / f"requests-mix-{size}.json").read_text())]
    options = Options(time_limit=AMPLE, joint_time_limit=AMPLE, seed=size)
    summary = decide_batch(Snapshot.empty(topology, 0), requests, options, "joint").summary
    assert summary.earnings == pytest.approx(proved, rel=1e-4)


@pytest.mark.parametrize("engine", ["auto", "milp"])
def test_two_small_slices_replace_a_large_one_that_came_first(engine):
    problems, incomes = on_one_node(6, 5, 5), [16, 12, 12]
    start = [solve(problems[0], "auto", AMPLE).embedding, None, None]
    outcome = solve_joint(problems, incomes, start, [[0, 1, 2]], engine, AMPLE)
    assert [bool(embedding) for embedding in outcome.embeddings] == [False, True, True]
    assert outcome.upper_bound == pytest.approx(2 * (12 - 5))


def test_a_group_is_admitted_whole_or_not_at_all():
    """The group's second part would earn the most, but its first leaves no room for a better slice."""
    problems, incomes = on_one_node(6, 6, 6), [7, 16, 20]
    outcome = solve_joint(problems, incomes, [None] * 3, [[0, 2]], "auto", AMPLE, groups=[[0, 1]])
    assert [bool(embedding) for embedding in outcome.embeddings] == [False, False, True]


def test_with_no_time_the_start_is_kept_under_a_valid_bound():
    problems, incomes = on_one_node(6, 5, 5), [16, 12, 12]
    start = [solve(problems[0], "auto", AMPLE).embedding, None, None]
    outcome = solve_joint(problems, incomes, start, [[0, 1, 2]], "auto", 0)
    assert list(outcome.embeddings) == start
    assert outcome.upper_bound >= 2 * (12 - 5)


@pytest.mark.parametrize("seed", range(12))
def test_random_batches_earn_what_the_reference_proves(seed):
    rng = random.Random(seed)
    network, room = empty_network(random_topology(rng, 4))
    problems = [Problem(network, room, random_chain(rng, network, 4, most_functions=2)) for _ in range(4)]
    incomes, together = [rng.uniform(20, 150) for _ in problems], [[0, 1, 2], [1, 2, 3]]
    auto, milp = (solve_joint(problems, incomes, [None] * 4, together, engine, AMPLE) for engine in ("auto", "milp"))
    assert JointProblem(problems, incomes, together, [room, room], [[0], [1], [2], [3]]).fits(auto.embeddings)
    assert earnings(incomes, auto) == pytest.approx(earnings(incomes, milp), rel=1e-3)
    assert auto.upper_bound >= earnings(incomes, milp) - 1e-6
    assert all(
        bound <= embedding.cost + 1e-6
        for bound, embedding in zip(auto.lower_bounds, auto.embeddings, strict=True)
        if embedding
    )
