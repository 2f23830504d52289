"""`backtest` and the samples that the service leaves out."""

import json

import pytest
from typer.testing import CliRunner

from slicewright_producer.cli.main import app


def written(folder, changes):
    rows = [(1_700_000_000 + 300 * step, changes.get(step, 10 + step % 3)) for step in range(400)]
    path = folder / "load.csv"
    path.write_text("timestamp,a->b\n" + "".join(f"{time},{value}\n" for time, value in rows))
    return path


def backtest(folder, changes, *options):
    done = CliRunner().invoke(app, ["backtest", str(written(folder, changes)), "--json", *options])
    return json.loads(done.stdout)["series"][0], done.stderr


def test_a_capacity_leaves_out_what_the_service_does(tmp_path):
    found, notes = backtest(tmp_path, {100: 9000}, "--capacity", "100")
    assert found["samples"] == 399 and found["mean_lasting_reserve"] < 30 and "1 sample, 9000 in a->b" in notes
    found, _ = backtest(tmp_path, {100: 300, 101: 300, 102: 300, 103: 20_000}, "--capacity", "100")
    assert found["samples"] == 399


def test_without_a_capacity_a_lone_spike_is_kept_and_noted(tmp_path):
    found, notes = backtest(tmp_path, {100: 9000})
    assert found["samples"] == 400 and "9000 in a->b" in notes and "--capacity" in notes
    assert "--capacity" not in backtest(tmp_path, {100: 50})[1]


@pytest.mark.parametrize(("capacity", "cause"), [("nan", "above 0"), ("0.01", "every sample of a->b")])
def test_an_unusable_capacity_is_refused(tmp_path, capacity, cause):
    done = CliRunner().invoke(app, ["backtest", str(written(tmp_path, {})), "--capacity", capacity])
    assert done.exit_code and cause in f"{done.exception}{done.stderr}"
