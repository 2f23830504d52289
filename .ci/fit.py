"""Fits the first half of each public trace, sizes requests with the result, and tries their copies on the second.

Run as `python .ci/fit.py ../shared`. Every second series in order of file and name, from the first, was used to choose
the method and its constants; the others are held out.
"""

import json
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from typer.testing import CliRunner

import slicewright
from slicewright.arrays import Floats
from slicewright.formats.series.reader import read_series
from slicewright.model.users import PmfUsers
from slicewright.planning.sizing.copies import size
from slicewright.planning.sizing.demand import Demand
from slicewright_producer.cli.main import app

LEAST_SAMPLES = 2000
MEAN_USERS = 1000  # The traces are loads in many units, so each is scaled to this mean over its first half.
# For each promise: the series that must keep it, and the most that the median of copies may be, against hindsight.
TARGETS = {0.9: (45, 1.25), 0.99: (45, 1.25), 0.999: (45, 1.25)}
# In `certain` a copy serves exactly one user. `varying` has the spread of the built-in templates.
STDS = {"certain": 0.0, "varying": 0.1}


def halves(data: Path) -> Iterator[tuple[Floats, Floats, Floats]]:
    """The first half's times and users, and the second half's users."""
    for path in sorted(data.glob("traces/*.csv")):
        for one in sorted(read_series(path).series, key=lambda one: one.name):
            if len(one.values) > LEAST_SAMPLES:
                half = len(one.values) // 2
                users = (one.values * MEAN_USERS / one.values[:half].mean()).round()
                yield one.times[:half], users[:half], users[half:]


def fitted(path: Path, promise: float) -> list[Any]:
    done = CliRunner().invoke(app, ["fit", str(path), "--success-probability", str(promise), "--json"])
    if done.exit_code:
        sys.exit(f"FAIL  fit: {done.exception!r}\n{done.stderr}")
    return [one["users"] for one in sorted(json.loads(done.stdout)["series"], key=lambda one: int(one["series"][1:]))]


def as_recorded(users: Floats) -> PmfUsers:
    counts, repeats = np.unique(users.astype(int), return_counts=True)
    return PmfUsers(counts=counts.tolist(), probabilities=(repeats / len(users)).tolist())


def outcome(users: Any, later: PmfUsers, promise: float, std: float) -> tuple[bool, float]:
    """Whether the copies that `users` books keep the promise `later`, and their ratio to the fewest that do."""
    function = {"name": "f", "instance": {"cpu": 1}, "per_user": {"cpu": {"mean": 1, "std": std}}}
    request = {"income": 1, "users": users, "success_probability": promise, "functions": [function]}
    copies = slicewright.size(request).copies
    hindsight = size(Demand((1.0,), (std,), later, 0.0, 1.0), (1.0,), promise).copies
    return copies >= hindsight, copies / hindsight


def main() -> int:
    if len(sys.argv) != 2 or sys.argv[1].startswith("-"):
        sys.exit(__doc__)
    if not (traces := list(halves(Path(sys.argv[1], "data")))):
        sys.exit(f"{sys.argv[1]} lacks traces")
    with tempfile.TemporaryDirectory() as folder:
        rows = (
            f"{time:.3f},s{index},{count:.0f}\n"
            for index, (times, users, _) in enumerate(traces)
            for time, count in zip(times - times[0], users, strict=True)
        )
        (path := Path(folder, "users.csv")).write_text("timestamp,series,value\n" + "".join(rows))
        fits = fitted(path, 0.99)  # `users` is the same for every promise.
    laters, failed = [as_recorded(later) for _, _, later in traces], False
    for promise, (least, most) in TARGETS.items():
        for name, std in STDS.items():
            held, ratios = np.array([outcome(*pair, promise, std) for pair in zip(fits, laters, strict=True)]).T
            passed = held.sum() >= least and np.median(ratios) <= most
            failed |= not passed
            print(
                f"{'ok  ' if passed else 'FAIL'}  fit {promise:.1%}, {name} demand: held on {held.sum():.0f} of "
                f"{len(held)} at {np.median(ratios):.2f}× hindsight (at least {least}, at most {most}×), upper decile "
                f"{np.quantile(ratios, 0.9):.2f}×; held out: {held[1::2].sum():.0f} at {np.median(ratios[1::2]):.2f}×",
                flush=True,
            )
    return int(failed)


if __name__ == "__main__":
    sys.exit(main())
