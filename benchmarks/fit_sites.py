"""Fits the first half of a table as sites, sizes a request with them, and tries it on the second half.

Run as `python benchmarks/fit_sites.py FILE`. The series must share their times. One instance serves exactly one user.
"""

import argparse
import json
import math
import sys
import tempfile
from pathlib import Path

import numpy as np
from typer.testing import CliRunner

from slicewright.formats.series.reader import read_series
from slicewright.model.base import parse
from slicewright.model.request import Request
from slicewright.planning.sizing.sized_sites import SizedSites
from slicewright_producer.cli.main import app

PROMISE = 0.99
LOAD = {"mean": 1, "std": 0}
CHAIN = {
    "functions": [
        {"name": "core", "instance": {"cpu": 1}, "per_user": {"cpu": LOAD}},
        {"name": "radio", "instance": {"wireless": 1}, "per_user": {"wireless": LOAD}},
    ],
    "links": [{"source": "core", "target": "radio", "instance": 1, "per_user": LOAD}],
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("file", type=Path)
    series = read_series(parser.parse_args().file).series
    if not series or any(not np.array_equal(one.times, series[0].times) for one in series):
        sys.exit("The file needs series that all have the same times.")
    table, half = np.array([series[0].times, *(one.values for one in series)]), len(series[0].times) // 2
    names, later = tuple(f"s{index}" for index in range(len(series))), table[1:, half:]
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "first.csv")
        np.savetxt(path, table[:, :half].T, "%.15g", ",", header=",".join(["time", *names]), comments="")
        done = CliRunner().invoke(app, ["fit", str(path), "--sites", "--json"], catch_exceptions=False)
    sites = json.loads(done.stdout)["sites"]
    request = parse(Request, {"id": "fit", "income": 1, "success_probability": PROMISE, "sites": sites, **CHAIN})
    sized = SizedSites.among(request, names)
    hindsight = np.ceil(np.quantile(later, PROMISE, axis=1, method="inverted_cdf")).clip(min=1)
    kept, total = (sized.own >= hindsight).sum(), later.sum(axis=0)
    print(
        f"{kept} of {len(names)} sites ({kept / len(names):.0%}) keep {PROMISE:.0%}. Radio against hindsight: "
        f"{np.median(sized.own / hindsight):.2f}× at the median site, {sized.own.sum() / hindsight.sum():.2f}× in all."
    )
    pooled = math.ceil(sized.pooled[0])
    print(
        f"With a correlation of {sites['correlation']}, the {PROMISE:.0%} level of all sites together is exceeded "
        f"{np.mean(total > pooled):.2%} of the time, at {pooled / np.quantile(total, PROMISE):.2f}× hindsight."
    )


if __name__ == "__main__":
    main()
