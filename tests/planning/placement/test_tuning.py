"""The engine's settings, and the benchmark that measures its stages."""

import re
from pathlib import Path

from benchmarks import ablation
from benchmarks.placement_networks import geometric
from slicewright.documents import load_requests
from slicewright.planning.placement import tuning
from tests.support import EXAMPLES


def test_every_setting_is_used():
    source = "".join(path.read_text(encoding="utf-8") for path in Path(tuning.__file__).parent.rglob("*.py"))
    assert set(re.findall(r"TUNING\.(\w+)", source)) == set(tuning.Tuning._fields)


def test_the_ablation_finds_the_problems_of_a_stage_and_switches_it_off(monkeypatch):
    requests = load_requests(EXAMPLES / "requests-types.json")
    worked = ablation.problems_by_stage(geometric(24, bandwidth=10, seed=3), requests)
    problem, calls = worked["first_pairs"][0], []
    monkeypatch.setattr(ablation.Search, "first_pairs", lambda search: calls.append(search))
    ablation.without("first_pairs", problem)
    assert not calls
    assert ablation.compared("first_pairs", [problem], seconds=1)[0] == "1 of 1"
    assert len(calls) == 1
