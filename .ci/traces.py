"""Holds the estimator to its bounds on the public traces, and reads every public export as a user would.

Run as `python .ci/traces.py ../shared`.
"""

import json
import sys
import tempfile
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from statistics import median
from typing import Any

from typer.testing import CliRunner

sys.path.insert(0, str(Path(__file__).resolve().parent.parent))

from slicewright_producer.cli.main import app
from tests.service_support import Service

# For each limit: the share of series that must keep it, and the most that the median reserve may be, against gaussian.
TARGETS = {0.1: (1.0, 1.08), 0.01: (1.0, 1.2)}
# For the lasting reserve a day ahead, by folder or file and limit: the series that must keep it, and the most that the
# median may be, against hindsight. The pairs are kept aside: never choose a constant by them.
LASTING = {
    ("traces", 0.1): (52, 1.45),
    ("traces", 0.01): (49, 1.45),
    ("more/geant_links.csv", 0.1): (19, 1.45),
    ("more/geant_links.csv", 0.01): (17, 1.45),
    ("more/abilene_pairs.csv.gz", 0.01): (115, 1.5),
}
# Of the series on which the calendar gave room, the share that must keep the limit in the hours that it lowered.
CALENDAR = 0.85
LEAST_SAMPLES = 2000
MADE_MEAN = 1.5  # Of the first series in each made-up export.
RESOURCES = {"cores": "{}/cpu", "Gbit/s": "{}->hub", None: "{}/cpu"}

Check = tuple[bool, str]


def slicewright(*arguments: object) -> Any:
    """A command's JSON. It runs in this process, as starting one for each would take most of the time."""
    words = [*map(str, arguments), "--json"]
    done = CliRunner().invoke(app, words)
    if done.exit_code:
        sys.exit(f"FAIL  {' '.join(words)}: {done.exception!r}\n{done.stderr}")
    return json.loads(done.stdout)


def backtest(path: Path, limit: float = 0.1) -> Any:
    return slicewright("backtest", path, "--max-impact", limit)["series"]


def check_target(limit: float, series: list[dict[str, Any]]) -> Check:
    share, most = TARGETS[limit]
    series = [one for one in series if one["samples"] > LEAST_SAMPLES]
    kept, papers = (sum(one[rate] <= limit for one in series) for rate in ("exceed_rate", "gaussian_exceed_rate"))
    ratios = [one["mean_reserve"] / one["gaussian_mean_reserve"] for one in series]
    return (
        kept >= share * len(series) and median(ratios) <= most and min(ratios) >= 1,
        f"limit {limit:.0%}: kept on {kept} of {len(series)} series (at least {share:.0%}; gaussian {papers}), "
        f"median reserve {median(ratios):.2f}× gaussian (at most {most}×)",
    )


def check_lasting(name: str, limit: float, series: list[dict[str, Any]]) -> Check:
    """It must also do no worse than the baseline, by series, and to within 5% by all misses together."""
    least, most = LASTING[name, limit]
    series = [one for one in series if one["samples"] > LEAST_SAMPLES]
    days = [one["day_ahead"] for one in series]

    def figures(rate: str, reserve: str) -> tuple[int, float, float]:
        missed = sum(day[rate] * day["tested"] for day in days) / sum(day["tested"] for day in days)
        size = median(one[reserve] / one["hindsight_level"] for one in series if one["hindsight_level"])
        return sum(day[rate] <= limit for day in days), missed, size

    kept, missed, size = figures("exceed_rate", "mean_lasting_reserve")
    plain_kept, plain_missed, plain_size = figures("baseline_exceed_rate", "baseline_mean_reserve")
    return (
        kept >= max(least, plain_kept) and missed <= min(limit, 1.05 * plain_missed) and size <= most,
        f"limit {limit:.0%}, lasting, {name}: kept a day ahead on {kept} of {len(series)} series (at least {least}) at "
        f"{size:.2f}× hindsight (at most {most}×), {missed:.2%} missed; "
        f"baseline {plain_kept} at {plain_size:.2f}×, {plain_missed:.2%}",
    )


def check_calendar(limit: float, series: list[dict[str, Any]]) -> Check:
    found = [one["day_ahead"] for one in series if one["samples"] > LEAST_SAMPLES]
    used = [one for one in found if one["calendar_exceed_rate"] is not None]
    kept = sum(one["calendar_exceed_rate"] <= limit for one in used)
    room = median([one["calendar_room_share"] for one in used] or [0])
    return (
        bool(used) and kept >= CALENDAR * len(used),
        f"limit {limit:.0%}, calendar: kept a day ahead on {kept} of the {len(used)} series where it gave room "
        f"(at least {CALENDAR:.0%}); median room {room:.1%}",
    )


def check_export(service: Service, node: str, path: Path) -> Check:
    """Backtest the file, and import its first series as the load of `node`."""
    series = backtest(path)
    if not series:
        receipt = slicewright("telemetry", "import", path, "--url", service.url)
        return "empty" in path.name and receipt["accepted"] == 0, f"{path.name}: no series"
    first = series[0]
    placing = f"{first['series']}={RESOURCES[first['unit']].format(node)}"
    receipt = slicewright("telemetry", "import", path, "--map", placing, "--ending-now", "--url", service.url)
    stored = sum(resource.samples for resource in service.client.resources(node).resources)
    right = stored > 0 and receipt["accepted"] + receipt["too_old"] == first["samples"]
    if path.name.startswith("made_"):
        means = [resource.background_mean for resource in service.client.resources(node).resources if resource.samples]
        right = right and all(abs(mean - MADE_MEAN) < 1e-9 for mean in (first["mean_load"], *means))
    return right, f"{path.name}: {len(series)} series; {stored:,} samples of {first['series']:.40} imported"


def check_exports(paths: list[Path]) -> list[Check]:
    nodes = {f"n{number}": path for number, path in enumerate(paths)}
    network = {
        "nodes": [{"id": node, "capacity": {"cpu": 1000}} for node in (*nodes, "hub")],
        "links": [{"source": node, "target": "hub", "bandwidth": 10} for node in nodes],
    }
    with tempfile.TemporaryDirectory() as folder:
        (topology := Path(folder, "topology.json")).write_text(json.dumps(network))
        with Service(folder, "--workers", 1, topology=topology, env={"SLICEWRIGHT_TELEMETRY_MIN_SAMPLES": "2"}) as up:
            return [check_export(up, node, path) for node, path in nodes.items()]


def checks(data: Path) -> Iterator[Check]:
    traces, exports = sorted(data.glob("traces/*.csv")), sorted(data.glob("exports/*"))
    if not (traces and exports):
        sys.exit(f"{data} lacks traces or exports")
    with ProcessPoolExecutor(2) as pool:
        imports = pool.submit(check_exports, exports)
        runs = {limit: [pool.submit(backtest, path, limit) for path in traces] for limit in TARGETS}
        more = {case: pool.submit(backtest, data / case[0], case[1]) for case in LASTING if case[0] != "traces"}
        for limit, files in runs.items():
            series = [one for file in files for one in file.result()]
            yield check_target(limit, series)
            yield check_lasting("traces", limit, series)
            yield check_calendar(limit, series)
        yield from (check_lasting(*case, run.result()) for case, run in more.items())
        yield from imports.result()


def main() -> int:
    if len(sys.argv) != 2 or sys.argv[1].startswith("-"):
        sys.exit(__doc__)
    failed = False
    for passed, line in checks(Path(sys.argv[1], "data")):
        print(f"{'ok  ' if passed else 'FAIL'}  {line}", flush=True)
        failed |= not passed
    return int(failed)


if __name__ == "__main__":
    sys.exit(main())
