"""Simulates the start of the busiest reference market, and checks that prices earn more and break no rule."""

import gzip
import json
import subprocess
import sys
import tempfile
from pathlib import Path

import slicewright

REQUESTS, LEAST_GAIN = 200, 1.05  # The whole markets take minutes: see benchmarks/market.py.


def main(reference):
    folder = reference / "scenarios" / "market"
    with gzip.open(folder / "double.jsonl.gz") as lines:
        requests = [json.loads(line) for line in lines][:REQUESTS]
    plain, priced = (slicewright.simulate(folder / "network.json", requests, how) for how in ("first-come", "priced"))
    gain, share = (priced.summary.earnings / of for of in (plain.summary.earnings, priced.summary.earnings_upper_bound))
    print(f"market: priced earns {gain:.3f} times first-come and {share:.0%} of the bound; ", end="", flush=True)
    with tempfile.TemporaryDirectory() as scratch:
        files = Path(scratch, "requests.json"), Path(scratch, "plans.json")
        files[0].write_text(json.dumps(requests))
        files[1].write_text(priced.text())
        verifier = [sys.executable, reference / "tools" / "verify_plans.py", folder / "network.json", *files]
        return subprocess.run(verifier, check=False).returncode != 0 or gain < LEAST_GAIN or share > 1


if __name__ == "__main__":
    sys.exit(main(Path(sys.argv[1]).resolve()))
