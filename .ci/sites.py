"""Checks plans with sites against the independent verifier in a shared folder, which simulates their users.

Run as `python .ci/sites.py ../shared`. Prints a line for each plan, and exits with 1 after any fault.
"""

import json
import runpy
import sys
from pathlib import Path

import slicewright

# What a plain planner costs, with shortest paths and an even split of the risk.
PLAIN_COSTS = {"mvno": 210.3, "couriers": 106.8, "fixed-wireless": 96.9, "stadium": 18.1}
COST_TOLERANCE, MOST_RADIO = 1.02, 1.15
AMPLE = 60  # Seconds, so that a busy machine gets the same plans.


def main(shared: Path) -> int:
    sys.path.insert(0, str(shared / "tools"))
    verify = runpy.run_path(str(shared / "tools" / "verify_sites.py"))["faults"]

    def read(name: str):
        return json.loads((shared / "scenarios" / "region" / f"{name}.json").read_text())

    products, small = read("products-72"), read("region-72")
    runs = [(small, [each], PLAIN_COSTS[each["id"]]) for each in products]
    runs += [(small, products, None), (read("region-1000"), read("mvno-1000"), None)]
    failed = False
    for topology, requests, plain in runs:
        plans, notes = [each.document() for each in slicewright.plan(topology, requests, time_limit=AMPLE).plans], {}
        faults = list(verify(topology, requests, plans, notes))
        for plan in plans:
            if plan["status"] != "accepted":
                faults.append(f"{plan['id']} is {plan['status']}: {plan['reason']['message']}")
                continue
            radio = notes.get(plan["id"], {}).get("sizes", {}).get("wireless", 0)
            print(
                f"{plan['id']} on {topology['name']}: costs {plan['cost']:.1f}, with {radio:.2f} times the least radio"
            )
            if radio > MOST_RADIO or (plain and plan["cost"] > plain * COST_TOLERANCE):
                faults.append(f"{plan['id']} books too much")
        for fault in faults:
            print(f"FAULT {fault}")
        failed |= bool(faults)
    return int(failed)


if __name__ == "__main__":
    sys.exit(main(Path(sys.argv[1])))
