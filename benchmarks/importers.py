"""Time and memory of reading files at a usual size and at ten times that, beside Python's bare `csv` reader.

Run as `python -m benchmarks.importers`. Times are CPU time; memory is the peak that tracemalloc sees in a second run.
"""

import csv
import tempfile
import time
import tracemalloc
from collections.abc import Callable
from datetime import UTC, datetime, timedelta
from pathlib import Path

from openpyxl import Workbook

from slicewright_producer.validation.checks import Reading, check

START = datetime(2026, 1, 1, tzinfo=UTC)


def at(step: int) -> datetime:
    return START + timedelta(hours=step)


# The name, the kind, the usual number of rows, the header, and the row with a given number.
TABLES: list[tuple[str, str, int, str, Callable[[int], str]]] = [
    ("long.csv", "series", 20_000, "time,Mast,a", lambda n: f"{at(n // 50):%F %R},{n % 50},{n / 8}"),
    ("hours.csv", "series", 5_000, "Date,Hour,a", lambda n: f"{at(n):%F,%H},{n / 8} Mbps"),
    ("digits.csv", "series", 5_000, "time,a", lambda n: f"{at(n):%Y%m%d%H},{n / 8}"),
    ("many.csv", "series", 2_000, "time,Cell ID,a", lambda n: f"{at(n % 2):%F %R},{n // 2},{n / 8}"),
    ("long.xlsx", "series", 2_000, "time,Cell ID,a", lambda n: f"{at(n // 50):%F %R},{n % 50},{n / 8}"),
    ("links.csv", "graph", 1_000, "source,target,speed,unit", lambda n: f"n{n // 2},n{n + 1},100,Mbps"),
    ("orders.csv", "requests", 100, "id,template,users", lambda n: f"r{n},hd-video,{n + 1}"),
]


def write(path: Path, lines: list[str]) -> None:
    if path.suffix == ".csv":
        path.write_text("\n".join(lines))
        return
    book = Workbook(write_only=True)
    sheet = book.create_sheet()
    for line in lines:
        sheet.append(line.split(","))
    book.save(path)


def measure(path: Path, kind: str, lines: list[str]) -> str:
    write(path, lines)
    started = time.process_time()
    list(csv.reader(lines))
    split = time.process_time()
    check(path, kind, Reading())
    done = time.process_time()
    tracemalloc.start()
    check(path, kind, Reading())
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return f"{len(lines) - 1:>8,} rows {done - split:6.2f} s (csv {split - started:.3f} s) {peak / 1e6:6.1f} MB"


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        for name, kind, usual, header, row in TABLES:
            # The first, small one loads the libraries.
            tables = ([header, *map(row, range(rows))] for rows in (100, usual, 10 * usual))
            print(f"{name:11}", *[measure(Path(folder, name), kind, lines) for lines in tables][1:], sep=" | ")


if __name__ == "__main__":
    main()
