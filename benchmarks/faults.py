"""Faults under load, on loopback: what is lost, and how soon decisions flow again."""

import argparse
import logging
import statistics
import sys
import tempfile

from slicewright_producer.cli.common import print_table
from tests.system.faults.run import fault_run


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--faults", type=int, default=104)
    parser.add_argument("--requests", type=int, default=5000)
    parser.add_argument("--rate", type=float, default=40, help="requests a second")
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    logging.disable()  # The deaths that it would report are the run's own doing.
    with tempfile.TemporaryDirectory() as folder:
        outcome = fault_run(folder, **vars(options))
    rows = [
        (kind or "none (baseline)", len(seconds), round(statistics.median(seconds), 2), round(max(seconds), 2))
        for kind, seconds in sorted(outcome.recoveries.items(), key=lambda item: item[0] or "")
    ]
    title = "Seconds from a fault's end until a new request is decided"
    print_table(("fault", "times", "median", "slowest"), rows, title)
    print(f"{outcome.requests} requests acknowledged; {outcome.claims_passed} claims passed on from a paused worker.")
    print("\n".join(outcome.faults) or "Nothing was lost, booked twice or overbooked; events and counters agree.")
    return bool(outcome.faults)


if __name__ == "__main__":
    sys.exit(main())
