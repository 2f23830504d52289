"""Reads each file in ../shared/failing, which were once misread or refused, and compares it with its right values."""

import re
import sys
import tempfile
from collections.abc import Callable
from datetime import UTC, datetime
from pathlib import Path

sys.path.insert(0, str(Path(__file__).resolve().parent.parent))

from slicewright.formats.networks.convert import to_topology
from slicewright.formats.networks.defaults import load_defaults
from slicewright.formats.networks.reader import read_graph
from slicewright.formats.series.reader import read_series
from slicewright.formats.tables import TableOptions
from slicewright.model.errors import InputError
from slicewright_producer.feeds.exports import place_all
from tests.service_support import Service

SHARED = Path(sys.argv[1]) if sys.argv[1:] else Path(__file__).resolve().parents[2] / "shared"
FOLDER = SHARED / "failing"
NOT_READ_HERE = {"README.md", "defaults.yaml", "net.yaml"}


def network(*paths: Path) -> str:
    topology, notes = to_topology(read_graph(paths), load_defaults(FOLDER / "defaults.yaml"))
    links = ", ".join(f"{link.source}~{link.target} {link.delay_ms:g}" for link in topology.links)
    return f"{len(topology.nodes)} nodes: {links}. {'; '.join(notes)}"


def series(path: Path) -> str:
    found = read_series(path)
    start = datetime.fromtimestamp(found.series[0].times[0], UTC)
    return f"{[len(one.values) for one in found.series]} from {start:%T}. {'; '.join(found.notes)}"


def counter(path: Path) -> str:
    (rate,) = read_series(path, TableOptions(counters="rate")).series
    try:
        place_all(read_series(path).series, {}, None, "B/s", path.name)
    except InputError as error:
        return f"{rate.values.mean() * 8e-9:.3f} Gbit/s. {error}"
    return "passes as a load"


def reserve(path: Path) -> str:
    """Imports the file into a running service, as only that knows the capacity."""
    with tempfile.TemporaryDirectory() as folder, Service(folder, "--workers", 1, topology=FOLDER / "net.yaml") as up:
        done = up.cli("telemetry", "import", path, "--ending-now")
        (link,) = (one for one in up.client.resources().resources if one.samples)
    said = " ".join((done.stdout + done.stderr).split())
    return f"{link.reserve_next_hour:.1f} next hour, {link.reserve:.1f} lasting. {said}"


TWO_SITES = r"^4 nodes: host-n~sw1@North 0, host-s~sw1@South 0\..*2 islands"
# The files, how to read them, and a pattern for the right result.
RIGHT: list[tuple[str, Callable[..., str], str]] = [
    ("demands-sheet.xlsx", network, r"^3 nodes: Alder~Birch 0.2, Birch~Cedar 0.3\..*#Demands: .*left out"),
    ("same-name-two-sites.csv", network, TWO_SITES),
    ("same-name-two-sites.csv same-name-devices.csv", network, TWO_SITES),
    ("breakout-cable.csv", network, r"^5 nodes: spine~leaf1 0, spine~leaf2 0, leaf1~host1 0, leaf2~host2 0\."),
    ("error-cell.csv error-cell-links.csv", network, "^refused: .*line 2: memory: #DIV/0!"),
    ("letter-case.csv", network, "^4 nodes: .*only in case"),
    ("no-break-space.csv", network, r"^3 nodes: Hub~North gate 0, North gate~Docks 0\."),
    ("two-directions.csv", network, r"^3 nodes: Alder~Birch 0.2, Birch~Cedar 0.3\."),
    ("site-ids.csv site-ids-links.csv", network, "^2 nodes: 501~502 "),
    # Two days of history get a wide margin, so the lasting reserve is about 17.
    ("one-spike.csv", reserve, r"^1[1-4]\.\d next hour, 1[3-8]\.\d lasting\. 575 .*a lone sample.* 9000 of 100"),
    ("counter.csv", counter, "^0.008 Gbit/s.*like a counter"),
    ("spans-in-seconds.csv", series, r"^\[4\] from 13:40:10"),
    ("two-flux-tables.csv", series, r"^\[3, 3\] (?!.*rows)"),
]


def main() -> int:
    checked = {name for names, _, _ in RIGHT for name in names.split()} | NOT_READ_HERE
    faults = [f"{path.name}: has no check yet" for path in sorted(FOLDER.iterdir()) if path.name not in checked]
    for names, read, expected in RIGHT:
        try:
            found = read(*(FOLDER / name for name in names.split()))
        except InputError as error:
            found = f"refused: {error}"
        if re.search(expected, found):
            print(f"ok    {names}: {found:.100}")
        else:
            faults.append(f"{names}: expected {expected}, found {found}")
    for fault in faults:
        print(f"FAULT {fault}")
    return 1 if faults else 0


if __name__ == "__main__":
    sys.exit(main())
