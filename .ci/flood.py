"""Under a flood of real packets, a slice keeps its booked rate by the planned way, also after a move.

Run as `python .ci/flood.py`. It is skipped where network namespaces cannot be made.
"""

import json
import operator
import subprocess
import sys
from pathlib import Path

from slicewright_producer.agent.namespaces import NoNamespacesError, hosts

LEAST_WITH, MOST_WITHOUT = 0.9, 0.6  # Shares of the booked rate.
MOST_DELAY_MS, MOST_MOVE_SECONDS = 30, 5


def main() -> int:
    try:
        with hosts(1):
            pass
    except NoNamespacesError as error:
        print(f"The flood is skipped: {error}")
        return 0
    command = [str(Path(sys.executable).with_name("slicewright")), "agent-demo", "--seconds", "1.5", "--json"]
    result = json.loads(subprocess.run(command, stdout=subprocess.PIPE, check=True, timeout=300).stdout)
    without, steered, moved = (
        result[name] / result["booked"] for name in ("without_agent", "with_agent", "after_drain")
    )
    checks = [
        ("Share of its rate without agents", without, operator.lt, MOST_WITHOUT),
        ("Share with agents", steered, operator.ge, LEAST_WITH),
        ("Share that takes the planned way", result["by_plan"], operator.ge, LEAST_WITH),
        ("Seconds until it has moved off a drained way", result["move_seconds"], operator.lt, MOST_MOVE_SECONDS),
        ("Share after that", moved, operator.ge, LEAST_WITH),
        ("Delay at twice its booking, in ms", result["delay_ms"], operator.lt, MOST_DELAY_MS),
        ("Delay of routing traffic, in ms", result["control_delay_ms"], operator.lt, MOST_DELAY_MS),
        ("Share of routing traffic lost", result["control_loss"], operator.lt, 0.01),
        ("Samples reported", result["samples"], operator.ge, 1),
    ]
    for name, value, holds, limit in checks:
        print(f"{name}: {value:.3g}; {'under' if holds is operator.lt else 'at least'} {limit} is required.")
    return 0 if all(holds(value, limit) for _, value, holds, limit in checks) else 1


if __name__ == "__main__":
    sys.exit(main())
