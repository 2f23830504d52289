"""Under a flood of real packets, a slice keeps its booked rate with the agent, and far less without it.

Run as `python .ci/flood.py`. It is skipped where network namespaces cannot be made.
"""

import json
import subprocess
import sys
from pathlib import Path

from slicewright_producer.agent.namespaces import NoNamespacesError, hosts

LEAST_WITH, MOST_WITHOUT = 0.9, 0.6  # Shares of the booked rate.


def main() -> int:
    try:
        with hosts(1):
            pass
    except NoNamespacesError as error:
        print(f"The flood is skipped: {error}")
        return 0
    command = [str(Path(sys.executable).with_name("slicewright")), "agent-demo", "--seconds", "1.5", "--json"]
    result = json.loads(subprocess.run(command, stdout=subprocess.PIPE, check=True, timeout=300).stdout)
    shaped, unshaped = (result[name] / result["booked"] for name in ("with_agent", "without_agent"))
    print(f"With the agent, a flooded slice keeps {shaped:.0%} of its rate; at least {LEAST_WITH:.0%} is required.")
    print(f"Without it, {unshaped:.0%}; under {MOST_WITHOUT:.0%} is required.")
    print(f"The agent reported {result['samples']} samples; at least one is required.")
    return 0 if shaped >= LEAST_WITH and unshaped < MOST_WITHOUT and result["samples"] else 1


if __name__ == "__main__":
    sys.exit(main())
