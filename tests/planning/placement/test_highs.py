"""An error in HiGHS is never read as a solution or a proof."""

import math
import re
import subprocess
import sys

import highspy
import numpy as np
import pytest

from benchmarks.placement_networks import geometric
from slicewright.planning.capacity.overload import Overload
from slicewright.planning.placement.deadline import Deadline
from slicewright.planning.placement.embedding import faults
from slicewright.planning.placement.joint import solve_joint
from slicewright.planning.placement.lp.highs import OPTIONS, SolverError, run
from slicewright.planning.placement.lp.program import Program
from slicewright.planning.placement.placer import solve
from slicewright.planning.placement.problem import Problem
from slicewright.planning.replanning.relief import fewest_to_leave
from tests.planning.placement.builders import empty_network, template_chain, template_problem
from tests.support import EXAMPLES

AMPLE = 100  # Seconds. No solve here comes near it.
REAL_RUN = highspy.Highs.run


@pytest.fixture(params=["with an answer", "with a proof of infeasibility"])
def failing(request, monkeypatch):
    """Every run reports an error, and leaves behind something that looks like a result."""

    def failed_run(highs):
        if request.param != "with an answer":
            highs.addRow(1, 1, 0, np.zeros(0, dtype=np.int32), np.zeros(0))
        REAL_RUN(highs)
        return highspy.HighsStatus.kError

    monkeypatch.setattr(highspy.Highs, "run", failed_run)


def choosing(count):
    """The cheapest `count` of three things."""
    highs = highspy.Highs()
    for name, value in (OPTIONS | {"output_flag": False}).items():
        highs.setOptionValue(name, value)
    highs.addBinaries(3, obj=[3, 1, 2])
    highs.addRow(count, np.inf, 3, np.arange(3, dtype=np.int32), np.ones(3))
    return highs


def test_a_sound_run_gives_its_solution_or_its_proof():
    solved, infeasible = run(choosing(2)), run(choosing(4))
    assert (solved.integers().tolist(), solved.bound()) == ([0, 1, 1], 3)
    assert (infeasible.integers(), infeasible.bound()) == (None, math.inf)


def test_a_failed_run_gives_neither(failing):
    result = run(choosing(2))
    assert (result.failed, result.integers(), result.bound()) == (True, None, -math.inf)


def test_a_failed_program_has_no_value(failing):
    program = Program(Deadline(AMPLE))
    program.row(1, 1, {program.column(5, 1): 1})
    assert program.solve(math.inf, 0, share=1) == (False, -math.inf)
    with pytest.raises(SolverError):
        program.relax()


def test_a_column_that_highs_refuses_is_an_error():
    """Without the column the row could not be met, which would pass for a proof."""
    program = Program(Deadline(AMPLE))
    row = program.row(1, math.inf, {})
    with pytest.raises(SolverError):
        program.column(1, 1, {row: 1e18})


def test_the_reference_claims_nothing_after_an_error(failing):
    problem = template_problem("fat-tree-18", "surveillance", 1)
    outcome = solve(problem, "milp", AMPLE)
    assert (outcome.status, outcome.embedding, outcome.lower_bound) == ("timeout", None, 0)
    joint = solve_joint([problem], [1000], [None], [[0]], "milp", AMPLE)
    assert (joint.embeddings, joint.upper_bound) == ((None,), 1000)


@pytest.fixture(scope="module")
def many_hosts():
    network, room = empty_network(geometric(24, seed=3))
    problem = Problem(network, room, template_chain(network, "sd-video", 30))
    return problem, solve(problem, "auto", AMPLE).embedding.cost


def test_auto_goes_on_with_the_stages_that_need_no_solver(many_hosts, failing):
    problem, known = many_hosts
    outcome = solve(problem, "auto", AMPLE)
    assert outcome.status == "found"
    assert not list(faults(problem, outcome.embedding))
    assert outcome.lower_bound <= known + 1e-6


def test_relief_considers_every_slice_after_an_error(failing):
    overload = Overload("cpu", np.array([0, 1, 2]), np.array([0.5, 1.0, 0.7]))
    assert fewest_to_leave([overload], AMPLE) == [1, 2, 0]


def test_a_program_that_ran_highs_on_several_threads_can_still_plan():
    script = """
import highspy
from slicewright.planning.placement.placer import solve
from tests.planning.placement.builders import template_problem
theirs = highspy.Highs()
theirs.setOptionValue("output_flag", False)
theirs.setOptionValue("threads", 2)
theirs.addBinaries(1)
theirs.run()
print(solve(template_problem("fat-tree-18", "surveillance", 1), "milp", 100).status)
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, cwd=EXAMPLES.parent)
    assert done.stdout.strip() == "found", done.stderr


def test_only_the_shared_helper_runs_highs_or_reads_its_status():
    reads = re.compile(r"highs\.run\(|getModelStatus|primal_solution_status|mip_dual_bound")
    sources = [path for name in ("shared", "producer", "worker") for path in (EXAMPLES.parent / name).rglob("*.py")]
    assert [path.name for path in sources if reads.search(path.read_text(encoding="utf-8"))] == ["highs.py"]
