"""`telemetry send`, `telemetry import` and `backtest`, as a user runs them."""

import json
import time
from datetime import UTC, datetime, timedelta
from importlib.util import find_spec
from types import SimpleNamespace

import pytest
from typer.testing import CliRunner

from slicewright.background.backtest import walk_forward
from slicewright.background.settings import ReserveSettings
from slicewright.model.errors import InputError, SlicewrightError
from slicewright_producer.cli import backtest
from slicewright_producer.feeds.sender import BATCH, SampleSender
from tests.background.loads import load
from tests.producer.feeds.conftest import LONG_NAME
from tests.producer.feeds.monitoring import nginx
from tests.service.telemetry.feed import state_of
from tests.support import EXAMPLES, run_cli

LOAD = EXAMPLES / "import" / "load.csv"


@pytest.fixture
def save(tmp_path):
    def write(name, *lines):
        (path := tmp_path / name).write_text("\n".join(lines), encoding="utf-8")
        return path

    return write


def test_send_waits_for_the_reserve_and_reports_what_it_left_out(service):
    samples = [{"node": "sent", "resource": "cpu", "value": "1500m"}] * 12 + [
        {"node": "sennt", "resource": "cpu", "value": 1},
        {"node": "sent", "resource": "cpu", "value": 1, "time": "2999-01-01T00:00:00Z"},
    ]
    done = service.cli("telemetry", "send", "-", input="\n".join(map(json.dumps, samples)))
    assert (done.returncode, done.stdout) == (0, "12 samples accepted; left out: 1 unknown, 1 future\n")
    assert "did you mean 'sent'" in done.stderr
    assert state_of(service, node="sent", resource="cpu").reserve == 1.5


def test_send_sends_nothing_from_a_faulty_file(service, save):
    path = save("bad.yaml", "- {node: sent, resource: memory, value: 1}", "- {node: sent, resource: memory, value: -1}")
    done = service.cli("telemetry", "send", path)
    assert done.returncode == 2 and "bad.yaml: samples[1].value" in done.stderr
    assert state_of(service, node="sent", resource="memory").samples == 0


def test_a_long_send_waits_for_the_reserves_even_if_it_ends_in_unknown_resources(service):
    sender, known, unknown = (
        SampleSender(service.client),
        ("far\tcpu", float("nan"), 2),
        ("nowhere\tcpu", float("nan"), 2),
    )
    sender.send([known] * BATCH + [unknown], wait=30)
    assert (sender.receipt().accepted, sender.receipt().unknown) == (BATCH, 1)
    assert state_of(service, node="far", resource="cpu").samples == BATCH


def test_send_and_import_find_the_batch_size_that_nginx_allows(service, save, tmp_path):
    now, count = time.time(), 12_000
    # Long enough that 10,000 samples outgrow nginx's megabyte.
    target, times = {"node": "proxied", "resource": LONG_NAME}, [now - 0.37 * age for age in range(count)]
    files = {
        "send": save("many.json", json.dumps([target | {"time": at, "value": 1 / 3} for at in times])),
        "import": save("many.csv", f"timestamp,proxied/{LONG_NAME}", *(f"{at - 7200},{1 / 3}" for at in times)),
    }
    with nginx(tmp_path, service.url) as proxy:
        for command, file in sorted(files.items()):  # Both files run from new to old.
            assert service.cli("telemetry", command, file, "--url", proxy).stdout == "12,000 samples accepted\n"
    assert (tmp_path / "access.log").read_text().count('" 413 ') == 2
    assert state_of(service, **target).samples == 2 * count


def test_a_sample_that_is_too_large_alone_ends_the_halving():
    def refuse(batch, wait):
        sizes.append(len(batch))
        raise SlicewrightError("413", code="too_large")

    sizes = []
    with pytest.raises(SlicewrightError):
        SampleSender(SimpleNamespace(send_telemetry=refuse)).send([("a\tcpu", 0, 1)] * 9)
    assert sizes == [9, 4, 2, 1]


def test_import_refuses_a_saved_reply_that_may_be_incomplete(service, save):
    def reply(**fields):
        series = {"metric": {"node": "saved", "resource": "cpu"}, "values": [[n, "0.5"] for n in range(12)]}
        page = {"status": "success", "data": {"result": [series]}}
        return save("reply.json", json.dumps([page, {"response": page | fields}]))

    for fields in ({"warnings": ["a store is down"]}, {"isPartial": True}):
        done = service.cli("telemetry", "import", reply(**fields), "--ending-now")
        assert done.returncode == 2 and "reply.json: the reply may be incomplete" in done.stderr
    assert state_of(service, node="saved", resource="cpu").samples == 0
    path = reply(warnings=["PromQL info: not a counter", "a costly query"], infos=["sorted"])
    assert service.cli("telemetry", "import", path, "--ending-now", "--accept-warning", "costly").returncode == 0


def test_import_reads_an_untidy_export_in_its_zone_and_units(service, save):
    last = datetime.now(UTC).replace(microsecond=0) - timedelta(minutes=1)
    local = [last + timedelta(hours=9, minutes=-5 * age) for age in range(13)]
    rows = [f"{time:%Y-%m-%d %H:%M:%S};{'1,5' if time != local[3] else 'undefined'};2 GiB;250 Mb/s;7" for time in local]
    path = save("export.csv", "\ufeffLoad report", "Time;imported/cpu;imported/memory;imported->mapped;fans", *rows)
    done = service.cli("telemetry", "import", path, "--timezone", "Asia/Tokyo", "--json")
    assert {"accepted": 38, "applied": True, "unmapped": ["fans"]}.items() <= json.loads(done.stdout).items()
    assert "read as Asia/Tokyo" in done.stderr
    cpu, memory = (state_of(service, node="imported", resource=resource) for resource in ("cpu", "memory"))
    assert (cpu.samples, cpu.background_mean, cpu.last_sample) == (12, 1.5, last)
    assert memory.background_mean == pytest.approx(2.147483648)
    assert state_of(service, source="imported", target="mapped").background_mean == pytest.approx(0.25)


def test_import_says_how_to_place_and_replay_an_old_file(service, save):
    path = save("old.csv", "timestamp,value", *(f"{1392388200 + 300 * step},50" for step in range(20)))
    placing = ("--map", "value=mapped/cpu", "--unit", "%")
    for options, advice in (((), "--map or --mapping"), (placing, "--ending-now")):
        done = service.cli("telemetry", "import", path, *options)
        assert done.returncode == 2 and advice in done.stderr
    assert service.cli("telemetry", "import", path, *placing, "--ending-now").stdout == "20 samples accepted\n"
    state = state_of(service, node="mapped", resource="cpu")
    assert state.background_mean == state.capacity / 2


def test_import_places_a_prometheus_reply_by_a_shipped_mapping(service, save):
    labels, pairs = {"__name__": "background:memory_bytes", "instance": "mapped:9100"}, [[n, "3e9"] for n in range(12)]
    path = save("reply.json", json.dumps({"data": {"result": [{"metric": labels, "values": pairs}]}}))
    service.cli("telemetry", "import", path, "--mapping", EXAMPLES / "mappings" / "node-exporter.yaml", "--ending-now")
    assert state_of(service, node="mapped", resource="memory").background_mean == pytest.approx(3)


@pytest.mark.parametrize("estimator", ["calibrated", "gaussian"])
def test_backtest_reports_each_series(save, estimator):
    times, values = load("bursts", days=3)
    rows = [f"{time + 1e9},long,{value}" for time, value in zip(times, values, strict=True)]
    path = save("load.csv", "timestamp,series,value", *rows, "1000000000,short,1")
    done = run_cli("backtest", path, "--max-impact", "1%", "--estimator", estimator, "--json")
    long, short = json.loads(done.stdout)["series"]
    (walk,) = walk_forward([(times, values)], ReserveSettings(0.01, estimator))
    expected = (576, walk.exceed_rate(walk.near_reserve), pytest.approx(walk.near_reserve.mean()))
    assert (long["tested"], long["exceed_rate"], long["mean_reserve"]) == expected
    assert short["exceed_rate"] is None and "short is too short" in done.stderr


@pytest.mark.skipif(not find_spec("matplotlib"), reason="needs the plot extra")
def test_backtest_prints_a_table_and_plots(tmp_path):
    done = run_cli("backtest", LOAD, "--series", "*/cpu", "--plot", tmp_path / "load.png")
    assert "core/cpu" in done.stdout and "kept the limit of 10% on 2 of 2 series" in done.stdout
    assert (tmp_path / "load.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (("--max-impact", "1"), "--max-impact: must lie strictly between 0 and 1"),
        (("--series", "core/cpuu"), "did you mean 'core/cpu'"),
        (("--plot", "load.txt"), "--plot: load.txt: the name must end in"),
        (("--window-hours", "0"), "--window-hours"),
        (("--headroom", "20"), "--headroom: must be a share from 0 to 4, such as 0.2 or 20%"),
        (("--headroom", "lots"), "--headroom: "),
    ],
)
def test_backtest_refuses_a_bad_option(options, message):
    with pytest.raises(InputError, match=message):
        CliRunner().invoke(backtest.app, [str(LOAD), *options], catch_exceptions=False)


def test_backtest_reports_all_misses_together_beside_the_baseline_and_tries_headroom(save):
    rows = [f"{1e9 + hour * 3600},{1 + 9 * (hour == 71)},1" for hour in range(72)]
    path = save("load.csv", "timestamp,jump,flat", *rows)
    summary = json.loads(CliRunner().invoke(backtest.app, [str(path), "--headroom", "20%", "--json"]).stdout)["summary"]
    assert [summary["day_ahead"][rate] for rate in ("exceed_rate", "baseline_exceed_rate")] == pytest.approx(
        [1 / 48] * 2
    )
    assert [summary[f"median_{name}_to_hindsight"] for name in ("lasting", "baseline")] == pytest.approx([1.2, 1.3])


def test_backtest_reports_the_lasting_reserve_and_the_calendar_a_day_and_a_week_ahead(save):
    times, values = load("office", days=16, step=1800)
    path = save(
        "load.csv", "timestamp,office", *(f"{at + 1e9},{value}" for at, value in zip(times, values, strict=True))
    )
    (found,) = json.loads(run_cli("backtest", path, "--json").stdout)["series"]
    assert found["hindsight_level"] == pytest.approx(sorted(values[48:])[-73])
    assert found["mean_reserve"] < found["mean_lasting_reserve"] < 1.45 * found["hindsight_level"]
    for name, days in (("day_ahead", 1), ("week_ahead", 7)):
        ahead = found[name]
        assert ahead["tested"] == 48 * (15 - days) and ahead["exceed_rate"] == found[f"{name}_exceed_rate"] <= 0.1
        assert ahead["calendar_room_gained"] > 0 and ahead["calendar_exceed_rate"] <= 0.1
