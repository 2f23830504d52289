import json

import pytest
from typer.testing import CliRunner

import slicewright
from slicewright.model.errors import InputError
from slicewright_producer.cli.main import app
from tests.support import EXAMPLES, ROOT


def fit(path, *options, promise="99%"):
    words = ["fit", str(path), "--success-probability", promise, *options]
    return CliRunner().invoke(app, words, catch_exceptions=False)


def test_the_printed_users_go_into_a_request_and_the_manual_shows_them(tmp_path):
    printed = fit(EXAMPLES / "viewers.csv").stdout.splitlines()
    (path := tmp_path / "request.yaml").write_text("\n".join(["template: hd-video", *printed[-2:]]))
    (one,) = json.loads(fit(EXAMPLES / "viewers.csv", "--json").stdout)["series"]
    assert slicewright.size(path) == slicewright.size({"template": "hd-video", "users": one["users"]})
    assert (one["supported"], one["check"]["held"], one["warnings"]) == (True, True, [])
    manual = (ROOT / "docs/fit.md").read_text()
    assert [line for line in printed if line.startswith("viewers") and line not in manual] == []


def test_a_series_that_cannot_be_fitted_leaves_the_others(tmp_path):
    (path := tmp_path / "a.csv").write_text("time;a;lost;huge\n03/05/2040 10:00;1,5;-1;1e12\n03/05/2040 11:00;2;-1;1\n")
    done = fit(path, "--json", "--date-order", "dmy")
    report = json.loads(done.stdout)
    assert [[one["series"] for one in report[key]] for key in ("series", "skipped")] == [["a"], ["lost", "huge"]]
    assert "a: the history is too short" in done.stderr
    with pytest.raises(InputError, match="nothing to fit: lost: all its values are negative"):
        fit(path, "--series", "lo*", "--date-order", "dmy")


@pytest.mark.parametrize("promise", ["0", "1", "99", "nan", "0.9999999999999"])
def test_a_promise_that_no_request_takes_is_refused(promise):
    with pytest.raises(InputError, match="--success-probability"):
        fit(EXAMPLES / "viewers.csv", promise=promise)
