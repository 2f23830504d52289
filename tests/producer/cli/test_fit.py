import json

import numpy as np
import pytest
from typer.testing import CliRunner

import slicewright
from slicewright.model import limits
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
    manual = (ROOT / "docs/sites.md").read_text()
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


def fit_sites(path, *options):
    return CliRunner().invoke(app, ["fit", str(path), "--sites", *options], catch_exceptions=False)


def wide(path, names, table):
    rows = (",".join(map(str, (1_700_000_000 + 900 * at, *row))) for at, row in enumerate(table.T.tolist()))
    path.write_text("\n".join([",".join(["time", *names]), *rows]))
    return path


def test_wide_long_and_prometheus_files_give_the_same_sites_and_a_request_takes_them(tmp_path):
    names = ["stadium", "gerland", "bellecour"]
    table = np.random.default_rng(0).poisson(9 + 5 * np.sin(np.arange(400) / 15), (3, 400))
    samples = {
        name: [(1_700_000_000 + 900 * at, str(n)) for at, n in enumerate(row)]
        for name, row in zip(names, table, strict=True)
    }
    rows = [f"{at},{name},users,{count}" for name in names for at, count in samples[name]]
    (tmp_path / "long.csv").write_text("\n".join(["time,node,metric,value", *rows]))
    result = [{"metric": {"__name__": "ues", "instance": f"{n}:80", "cell": n}, "values": samples[n]} for n in names]
    (tmp_path / "p.json").write_text(
        json.dumps({"status": "success", "data": {"resultType": "matrix", "result": result}})
    )
    files = (wide(tmp_path / "wide.csv", names, table), tmp_path / "long.csv", tmp_path / "p.json")
    first, *others = (json.loads(fit_sites(path, "--json").stdout) for path in files)
    assert others == [first, first] and list(first["sites"]["users"]) == names
    assert 0.5 < first["sites"]["correlation"] < 0.8 and first["supported"]
    (path := tmp_path / "request.yaml").write_text("template: hd-video\n" + fit_sites(files[0]).stdout)
    assert slicewright.size(path) == slicewright.size({"template": "hd-video", "sites": first["sites"]})


def test_a_thousand_sites_fit_in_a_request_and_warnings_come_once(tmp_path):
    table = np.random.default_rng(0).lognormal(10, 1, (20, 3000)).round()
    table[0], table[1:5] = -1, table[1:5] / 1e5
    done = fit_sites(wide(tmp_path / "a.csv", [f"cell-{n:035}" for n in range(20)], table), "--json")
    assert max(map(len, done.stdout.splitlines())) * 1000 < 0.6 * limits.REQUEST_BYTES
    assert done.stderr.count("small fractions") == 1 and "left out of the sites" in done.stderr
    assert len(json.loads(done.stdout)["sites"]["users"]) == 19


def test_series_that_cannot_be_sites_are_refused(tmp_path):
    with pytest.raises(InputError, match="5,001 series"):
        fit_sites(wide(tmp_path / "a.csv", [f"c{n}" for n in range(5001)], np.ones((5001, 1))))
    with pytest.raises(InputError, match=r"a\.csv: sites.*200 characters"):
        fit_sites(wide(tmp_path / "a.csv", ["c" * 300], np.ones((1, 2))))
