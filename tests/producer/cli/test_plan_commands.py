"""`slicewright plan` and `slicewright reproduce`, as a user runs them."""

import csv
import json
import sys

import pytest
import yaml
from rich.console import Console

from slicewright.model.plan import BatchResult, Plan
from slicewright_producer.cli import common, plans
from slicewright_producer.cli.main import main
from slicewright_producer.cli.plans import print_plans
from slicewright_producer.evaluation.experiments import chosen
from slicewright_producer.evaluation.plots import write_plots
from slicewright_producer.evaluation.tables import ExperimentTable
from tests.planning.builders import assert_sound, network, node, periods, request, users
from tests.support import EXAMPLES

TREE = EXAMPLES / "fat-tree-18.json"
HD = {"id": "hd", "template": "hd-video"}


@pytest.fixture
def cli(monkeypatch, capsys, tmp_path):
    """Gives the exit code, the output and the errors. An argument that is data is saved as a file first."""

    def saved(position, argument):
        if not isinstance(argument, list | dict):
            return str(argument)
        (path := tmp_path / f"file-{position}.yaml").write_text(yaml.safe_dump(argument))
        return str(path)

    def run(*arguments):
        monkeypatch.setattr(sys, "argv", ["slicewright", *(saved(*each) for each in enumerate(arguments))])
        with pytest.raises(SystemExit) as stopped:
            main()
        return stopped.value.code, *capsys.readouterr()

    for name in ("SIZING", "ENGINE", "TIME_LIMIT"):
        monkeypatch.delenv(f"SLICEWRIGHT_{name}", raising=False)
    return run


def words(text):
    return " ".join(text.split())


def test_the_constrained_examples_are_all_accepted(cli):
    requests = EXAMPLES / "requests-constrained.json"
    code, out, _ = cli("plan", TREE, requests, "--json", "--time-limit", 30)
    result = BatchResult.model_validate_json(out)
    assert (code, result.summary.acceptance_rate) == (0, 1)
    asked = [request(**fields) for fields in json.loads(requests.read_text())]
    topology = json.loads(TREE.read_text())
    assert_sound(network(*topology.pop("nodes"), **topology), zip(asked, result.plans, strict=True))


@pytest.mark.parametrize(
    ("flags", "copies", "cost"),
    [((), 7, 124.77), (("--sizing", "gamma"), 8, 126.88), (("--sizing", "gamma", "--ignore-background"), 8, 126.66)],
)
def test_one_hd_slice(cli, flags, copies, cost):
    answer = json.loads(cli("plan", TREE, HD, "--json", *flags)[1])
    assert (answer["plans"][0]["copies"], answer["plans"][0]["cost"]) == (copies, cost)
    assert answer["summary"]["impacted_nodes"] == ("--ignore-background" in flags)


@pytest.mark.parametrize("engine", ["auto", "milp"])
@pytest.mark.parametrize(("flags", "earnings"), [((), 4), (("--order", "income"), 20), (("--strategy", "joint"), 30)])
def test_strategies_and_orders(cli, engine, flags, earnings):
    sizes = [(6, 10), (6, 26), (5, 20), (5, 20)]
    requests = [request(n, f"s{i}", income=income).document() for i, (n, income) in enumerate(sizes)]
    out = cli("plan", {"nodes": [node("a", 10)]}, requests, "--json", "--engine", engine, *flags)[1]
    assert json.loads(out)["summary"]["earnings"] == earnings


def test_a_batch_is_a_table_with_reasons_and_offers(cli):
    requests = [request(4, "[bold]fits", income=2_500_000).document(), request(9, "large").document()]
    code, out, _ = cli("plan", {"nodes": [node("a", 10)]}, requests, "--counter-offers")
    assert code == 0
    assert "[bold]fits accepted 4 1.0000 2500000 4 optimal a large rejected 9 - 1000 - - no_capacity" in words(out)
    assert "large: Not enough room: f needs 9 of cpu on a but can get only 6 (3 short)." in out
    assert "It would be accepted with 6 users. It would cost 6." in out
    assert "accepted 1 of 2 (50%)" in words(out)


def test_one_request_is_shown_in_full(cli):
    spans = [*periods((-500_000, -499_999, 9), (1, 2, 50))]
    out = words(cli("plan", TREE, {"id": "day", "template": "surveillance", "periods": spans})[1])
    for expected in ("0.9 promised", "UTC: over", "4 copies (γ = 2.457)", "vBBU radio-", "vBBU → vGW within radio-"):
        assert expected in out


@pytest.mark.parametrize(("achieved", "shown"), [(0.99, "0.9900"), (0.99999, "0.9999"), (1 - 1e-16, "0.9999")])
def test_a_probability_is_never_rounded_up(capsys, achieved, shown):
    print_plans([Plan(id="s", status="accepted", income=1, promised_probability=0.99, success_probability=achieved)])
    assert f" {shown} " in capsys.readouterr().out


def test_a_terminal_of_80_columns_shows_a_slice_on_one_line(cli, monkeypatch):
    for module in (common, plans):
        monkeypatch.setattr(module, "console", lambda **_: Console(width=80))
    lines = cli("plan", TREE, [HD, {"id": "surveillance-0", "template": "surveillance"}])[1].splitlines()
    assert any(line.split()[:2] == ["surveillance-0", "accepted"] and "radio-" in line for line in lines)


def test_own_templates(cli):
    templates = {"gold": {"template": "hd-video", "users": users(10)}}
    out = cli("plan", TREE, {"id": "g", "template": "gold"}, "--templates", templates, "--json")[1]
    assert json.loads(out)["plans"][0]["copies"] == 1


BAD = {
    "nowhere.json: cannot be read": ("plan", "nowhere.json", HD),
    "links[0].target: unknown node 'b'": (
        "plan",
        {"nodes": [node("a")], "links": [{"source": "a", "target": "b", "bandwidth": 1}]},
        HD,
    ),
    "did you mean 'hd-video'": ("plan", TREE, HD | {"template": "hd-vidoe"}),
    "[1].id: the id 'hd' is used twice": ("plan", TREE, [HD, HD]),
    "success_probability": ("plan", TREE, HD | {"success_probability": 1}),
    "resource_correlation: must be a 9×9 matrix": ("plan", TREE, HD | {"resource_correlation": [[1, 0], [0, 1]]}),
    "cannot all be correlated below": ("plan", TREE, HD | {"resource_correlation": -0.5}),
    "must be a positive number of seconds": ("plan", TREE, HD, "--time-limit", "nan"),
    "did you mean 'figure-7'": ("reproduce", "--only", "figure7"),
    "--out: cannot make the folder": ("reproduce", "--out", TREE),
}


@pytest.mark.parametrize(("message", "arguments"), BAD.items(), ids=BAD)
def test_bad_input_is_named_and_exits_with_2(cli, message, arguments):
    code, out, errors = cli(*arguments)
    assert (code, out) == (2, "")
    assert message in errors


def test_reproduce_writes_tables_and_plots(cli, tmp_path):
    code, out, _ = cli("reproduce", "--out", tmp_path, "--only", "table-2", "--only", "figure-4")
    assert code == 0
    assert f"Table II: one HD slice {tmp_path / 'table-2.csv'}" in words(out)
    assert "## Figure 4" in (tmp_path / "README.md").read_text()
    assert (tmp_path / "figure-4.png").read_bytes().startswith(b"\x89PNG")
    rows = list(csv.DictReader((tmp_path / "table-2.csv").read_text().splitlines()))
    assert float(rows[0]["cost"]) == 126.88
    for aware, unaware in zip(rows[::2], rows[1::2], strict=True):
        assert float(aware["max_impact_probability"]) <= 0.1
        assert float(unaware["cost"]) <= float(aware["cost"])


def test_reproduce_says_when_it_cannot_plot(cli, tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    code, _, errors = cli("reproduce", "--out", tmp_path, "--only", "figure-4")
    assert (code, sorted(path.name for path in tmp_path.iterdir())) == (0, ["README.md", "figure-4.csv"])
    assert "pip install matplotlib" in errors


@pytest.mark.parametrize("name", ["figure-6", "figure-7", "figure-8", "sizing"])
def test_the_long_experiments_run_and_plot(name, tmp_path):
    """The first trial stands in for all."""
    [experiment] = chosen([name], time_limit=0.01)
    row = experiment.trials[0].run()
    assert set(experiment.measures) - {"earnings_upper_bound"} <= row.keys()
    write_plots([ExperimentTable(experiment, [trial.setting | row for trial in experiment.trials])], tmp_path)
    assert (tmp_path / f"{name}.png").stat().st_size > 5000
