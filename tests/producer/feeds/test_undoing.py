"""Previewing, replacing and clearing, against a real service."""

import json
import time
from datetime import UTC, datetime

import pytest
from typer.testing import CliRunner

from slicewright.client import Client
from slicewright.model.errors import InputError, SlicewrightError, UnavailableError
from slicewright_producer.cli.telemetry import app
from tests.service.telemetry.feed import state_of

NOW = round(time.time())
TIMES = range(NOW - 7200, NOW - 3600, 60)


@pytest.fixture
def run(service):
    def invoke(*arguments):
        command = ["telemetry", *map(str, arguments), "--url", service.url]
        return CliRunner().invoke(app, command, catch_exceptions=False).stdout

    return invoke


@pytest.fixture
def export(tmp_path):
    def write(loads, times=TIMES):
        rows = [",".join(map(str, (at, *loads.values()))) for at in times]
        (path := tmp_path / "load.csv").write_text("\n".join([",".join(["timestamp", *loads]), *rows]))
        return path

    return write


def load(service, node, resource="cpu"):
    state = state_of(service, node=node, resource=resource)
    return state.samples, pytest.approx(state.background_mean)


def test_a_dry_run_shows_the_receipt_and_the_loads_and_changes_nothing(service, run, export):
    run("import", export({"previewed/memory": 1}))
    counted = service.metric("telemetry_samples_total", outcome="accepted")
    path = export({"previewed/memory": 2500, "nowhere/memory": 1})
    preview = json.loads(run("import", path, "--unit", "MB", "--dry-run", "--replace", "--json"))
    known, unknown = preview["series"]
    assert {"mean": 2.5, "capacity": 4096, "accepted": 60, "replaced": True}.items() <= known.items()
    assert (unknown["accepted"], unknown["replaced"], preview["dry_run"]) == (0, False, True)
    assert "dry run, nothing changed: 60 samples accepted; left out: 60 unknown" in run("import", path, "--dry-run")
    assert load(service, "previewed", "memory") == (60, 1)
    assert service.metric("telemetry_samples_total", outcome="accepted") == counted
    receipt = json.loads(run("import", path, "--unit", "MB", "--json"))
    assert all(receipt[count] == preview[count] for count in ("accepted", "unknown", "too_old", "suspect"))


def test_replace_undoes_a_wrong_unit_and_keeps_what_lies_outside_the_file(service, run, export):
    run("import", export({"redone/cpu": 2000, "redone/memory": 7}))
    run("import", export({"redone/cpu": 2}, [NOW]))
    assert run("import", export({"redone/cpu": 2}), "--replace") == "60 samples accepted\n"
    assert (load(service, "redone"), load(service, "redone", "memory")) == ((61, 2), (60, 7))
    assert state_of(service, node="redone", resource="cpu").reserve == pytest.approx(2)

    for options in (("--replace",), ("--replace", "--dry-run")):
        with pytest.raises(InputError, match="nothing was replaced"):
            run("import", export({"redone/memory": 1, "redone/cpu": 2e9}), *options)
    with pytest.raises(InputError, match="no sample could be used"):
        run("import", export({"redone/cpu": 1}, [NOW - 100 * 86400, NOW + 9000]), "--replace")
    assert (load(service, "redone"), load(service, "redone", "memory")) == ((61, 2), (60, 7))

    run("import", export({"redone/cpu": 3}), "--replace", "--ending-now")
    assert load(service, "redone") == (60, 3)


def test_a_replace_that_fails_halfway_leaves_each_resource_old_or_new(service, run, export, monkeypatch):
    def fail_on_memory(client, samples, **where):
        if where["resource"] == "memory":
            raise UnavailableError("down")
        return put(client, samples, **where | {"wait": 30})

    run("import", export({"halfway/cpu": 900, "halfway/memory": 900}))
    path, put = export({"halfway/cpu": 9, "halfway/memory": 9}), Client.replace_telemetry
    with monkeypatch.context() as patch:
        patch.setattr(Client, "replace_telemetry", fail_on_memory)
        with pytest.raises(SlicewrightError, match="1 of 2 resources were replaced, and memory on halfway is"):
            run("import", path, "--replace")
    assert (load(service, "halfway"), load(service, "halfway", "memory")) == ((60, 9), (60, 900))
    run("import", path, "--replace")
    assert load(service, "halfway") == load(service, "halfway", "memory") == (60, 9)

    def small(client, samples, **where):
        if len(samples) > 20:
            raise SlicewrightError("too large", code="too_large")
        return put(client, samples, **where)

    monkeypatch.setattr(Client, "replace_telemetry", small)
    assert run("import", export({"halfway/cpu": 4}), "--replace") == "60 samples accepted\n"
    assert load(service, "halfway") == (60, 4)

    good = {"node": "halfway", "resource": "cpu", "value": 1}
    for samples, fault in (([good | {"time": 1e9}], "none can be used"), ([good | {"node": "weeks"}], "must all be")):
        with pytest.raises(SlicewrightError, match=fault):
            put(service.client, samples, "halfway", "cpu", wait=30)
    assert service.client.send_telemetry([good | {"value": 4}], wait=30).applied
    assert load(service, "halfway") == (61, 4)


def test_clear_forgets_a_range_or_everything_of_one_resource(service, run, export):
    run("import", export({"cleared/cpu": 5, "cleared->redone": 1, "redone->cleared": 1}))
    start, end = (datetime.fromtimestamp(TIMES[step], UTC) for step in (10, 19))
    assert service.client.clear_telemetry("cleared", "cpu", start=start, end=end).end == end
    assert load(service, "cleared") == (50, 5)
    done = json.loads(run("clear", "--node", "cleared", "--resource", "cpu", "--from", TIMES[50], "--json"))
    assert done.keys() == {"node", "resource", "from", "applied"} and load(service, "cleared") == (40, 5)
    assert run("clear", "--source", "cleared", "--target", "redone").startswith("cleared the samples of ")
    assert not state_of(service, source="cleared", target="redone").measured
    assert state_of(service, source="redone", target="cleared").samples == 60


@pytest.mark.parametrize(
    ("query", "status", "message"),
    [
        ("", 422, "node: is required"),
        ("node=cleared", 422, "resource: is required"),
        ("node=cleared&resource=cpu&form=2040-01-01T00:00:00Z", 422, "did you mean 'from'"),
        ("node=cleared&resource=cpu&from=", 422, "from: expected an RFC 3339 time"),
        ("node=cleared&resource=cpu&to=2040-01-01T00:00:00", 422, "no time zone"),
        ("node=cleared&resource=cpu&from=2040-01-01T00:30:00Z&to=2040-01-01T01:00:00+01:00", 422, "before from"),
        ("node=cleared&node=far&resource=cpu", 422, "given twice"),
        ("node=claered&resource=cpu", 404, "did you mean 'cleared'"),
    ],
)
def test_an_unclear_order_is_refused(service, query, status, message):
    answer = service.http.delete(f"/v1/telemetry?{query}")
    assert answer.status_code == status and message in answer.json()["detail"]


def test_four_weeks_are_previewed_imported_and_replaced_whole(service, run, export):
    times = range(NOW - 28 * 86400 + 3600, NOW, 600)
    for value, options in ((800, ("--dry-run",)), (800, ()), (8, ("--replace",))):
        receipt = json.loads(run("import", export({"weeks/cpu": value}, times), "--json", *options))
        assert receipt["accepted"] == len(times)
    assert state_of(service, node="weeks", resource="cpu").reserve == pytest.approx(8)
