"""Sends the reference requests through a running service, and gives its plans to the independent verifier."""

import json
import subprocess
import sys
import tempfile
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parent.parent))

from tests.service_support import Service


def main(reference):
    scenarios = reference / "scenarios"
    topology = scenarios / "fat-tree-18.json"
    cases = {path.name: json.loads(path.read_text()) for path in sorted(scenarios.glob("requests-mix-*.json"))}
    cases["requests-constrained.json"] = json.loads((scenarios / "requests-constrained.json").read_text())
    cases["requests-stream-200.json"] = json.loads((scenarios / "requests-stream-200.json").read_text())[:40]
    failed = False
    with tempfile.TemporaryDirectory() as folder, Service(folder, topology=topology) as service:
        requests, plans = Path(folder, "requests.json"), Path(folder, "plans.json")
        for number, (name, case) in enumerate(cases.items()):
            requests.write_text(json.dumps([request | {"id": f"{number}-{request['id']}"} for request in case]))
            plans.write_text(service.cli("submit", requests, "--wait", "--json", check=True).stdout)
            print(f"service, {name}: ", end="", flush=True)
            verifier = [sys.executable, reference / "tools" / "verify_plans.py", topology, requests, plans]
            failed |= subprocess.run(verifier, check=False).returncode != 0
            failed |= not service.client.audit().ok
            for plan in list(service.client.slices("accepted")):
                service.client.release(plan.id)
    return failed


if __name__ == "__main__":
    sys.exit(main(Path(sys.argv[1]).resolve()))
