"""Checks the planner against the reference answers and the independent verifier in a shared folder.

Run as `python .ci/scenarios.py ../shared`. Prints a line for each check, and exits with 1 after any fault.
"""

import json
import runpy
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

from slicewright.documents import load_requests, load_topology
from slicewright.model.templates import parse_request
from slicewright.planning.admission.decision import decide
from slicewright.planning.capacity.snapshot import Snapshot
from slicewright.planning.options import Options
from slicewright.planning.sizing.branching import pattern_of
from slicewright.planning.sizing.sized_chain import SizedChain

GAMMA_TOLERANCE = 0.005
COST_TOLERANCE = 1e-3  # The reference costs have four decimals.
JOINT_TOLERANCE = 1e-3  # Relative.
ALONE_ON = ("fat-tree-18", "geant-40")
MIXES = (2, 4, 6, 8)
STREAM_LENGTH = 40
TIGHT_LENGTH, TIGHT_GAP = 20, 0.01
AMPLE = 60  # Seconds, so that effort ends each search and a busy machine gets the same plans.

Row = dict[str, Any]


class ScenarioError(Exception):
    pass


def require(holds: object, fault: str) -> None:
    if not holds:
        raise ScenarioError(fault)


class Checks:
    """Each returns what it saw, or raises ScenarioError."""

    def __init__(self, shared: Path, scratch: Path) -> None:
        self._shared, self._scratch = shared, scratch
        self._verifier = runpy.run_path(str(shared / "tools" / "verify_plans.py"))["faults"]
        self._types = {request.id: request for request in load_requests(self._file("requests-types"))}

    def all(self) -> Iterator[tuple[str, Callable[[], str]]]:
        expected = json.loads(self._file("expected").read_text())
        for row in expected["sizing"]:
            setting = ", ".join(str(row[field]) for field in ("resource_correlation", "user_correlation"))
            yield f"sizing {row['request']} ({setting}) at {row['success_probability']}", partial(self.sizing, row)
        for row in expected["alone"]:
            if row["proved"] and row["topology"] in ALONE_ON:
                yield f"{row['request']} alone on {row['topology']}", partial(self.alone, row)
        for row in expected["joint"]:
            yield f"{row['requests']} jointly", partial(self.joint, row)
        for size in MIXES:
            yield f"requests-mix-{size}", partial(self.in_turn, self._file(f"requests-mix-{size}"), all_fit=True)
        yield "requests-constrained", partial(self.in_turn, self._file("requests-constrained"), all_fit=True)
        stream = self._scratch / "stream.json"
        stream.write_text(json.dumps(json.loads(self._file("requests-stream-200").read_text())[:STREAM_LENGTH]))
        yield f"the first {STREAM_LENGTH} of requests-stream-200", partial(self.in_turn, stream, all_fit=False)
        yield f"the first {TIGHT_LENGTH} of them on geant-40-tight", self.tight

    def sizing(self, row: Row) -> str:
        changes = {field: row[field] for field in ("resource_correlation", "user_correlation", "success_probability")}
        request = parse_request(self._types[row["request"]].document() | changes)
        boxed, exact = (SizedChain.of(request, pattern_of(request), method).size for method in ("gamma", "exact"))
        seen = f"γ {exact.safety_factor}, {boxed.copies} and {exact.copies} copies"
        require(abs(exact.safety_factor - row["gamma"]) <= GAMMA_TOLERANCE, f"{seen}; expected γ {row['gamma']}")
        copies = row["copies_gamma"], row["copies_exact"]
        require((boxed.copies, exact.copies) == copies, f"{seen}; expected {copies}")
        return seen

    def alone(self, row: Row) -> str:
        snapshot = Snapshot.empty(load_topology(self._file(row["topology"])), now=0)
        plan = decide(snapshot, self._types[row["request"]], Options()).plan
        require(abs((plan.cost or 0) - row["cost"]) <= COST_TOLERANCE, f"expected cost {row['cost']}: {plan.text()}")
        return f"cost {plan.cost}"

    def joint(self, row: Row) -> str:
        summary = self._verified(row["topology"], self._file(row["requests"]), "--strategy", "joint")["summary"]
        earnings, bound, best = summary["earnings"], summary["earnings_upper_bound"], row["earnings"]
        seen = f"earns {earnings} of {best}, bound {bound}"
        require(earnings >= best * (1 - JOINT_TOLERANCE), seen)
        require(bound >= best - COST_TOLERANCE, f"the bound is below a known plan: {seen}")
        return seen

    def in_turn(self, requests: Path, *, all_fit: bool) -> str:
        summary = self._verified("fat-tree-18", requests)["summary"]
        seen = f"{summary['accepted']} of {summary['requests']} accepted"
        require(summary["accepted"] == summary["requests"] if all_fit else summary["accepted"], seen)
        return seen

    def tight(self) -> str:
        network, stream = self._file("geant-40-tight"), self._file("requests-stream-200")
        snapshot, plans = Snapshot.empty(load_topology(network), now=0), []
        for request in load_requests(stream)[:TIGHT_LENGTH]:
            decided = decide(snapshot, request, Options(time_limit=AMPLE))
            plans.append(decided.plan)
            snapshot = snapshot.plus(decided.booking)
        asked = json.loads(stream.read_text())[:TIGHT_LENGTH]
        faults = list(self._verifier(json.loads(network.read_text()), asked, [plan.document() for plan in plans]))
        require(not faults, "; ".join(faults))
        gaps = [1 - (plan.cost_lower_bound or 0) / plan.cost for plan in plans if plan.cost]
        seen = f"{len(gaps)} accepted, with proved gaps of up to {max(gaps, default=0):.2%}"
        require(gaps and max(gaps) <= TIGHT_GAP, seen)
        return seen

    def _verified(self, topology: str, requests: Path, *options: str) -> Row:
        """What `slicewright plan` prints, once the verifier has passed it."""
        files = self._file(topology), requests
        command = [sys.executable, "-m", "slicewright_producer", "plan", *files, "--json", *options]
        done = subprocess.run(command, capture_output=True, encoding="utf-8")
        require(done.returncode == 0, f"exit {done.returncode}: {done.stderr}")
        answer = json.loads(done.stdout)
        faults = list(self._verifier(*(json.loads(file.read_text()) for file in files), answer["plans"]))
        require(not faults, "; ".join(faults))
        return answer

    def _file(self, name: str) -> Path:
        return self._shared / "scenarios" / f"{name}.json"


def main(arguments: list[str]) -> int:
    if len(arguments) != 1 or not Path(arguments[0], "scenarios", "expected.json").is_file():
        print("usage: scenarios.py FOLDER, where FOLDER holds scenarios/expected.json", file=sys.stderr)
        return 2
    faults = 0
    with tempfile.TemporaryDirectory() as scratch:
        for name, check in Checks(Path(arguments[0]), Path(scratch)).all():
            try:
                print(f"ok    {name}: {check()}", flush=True)
            except ScenarioError as fault:
                print(f"FAULT {name}: {fault}", flush=True)
                faults += 1
    return 1 if faults else 0


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
