"""Made-up background load and tenants."""

import math
import random
import secrets
import time
from collections import deque
from collections.abc import Callable, Iterator
from datetime import UTC, datetime
from itertools import count
from typing import Any

from slicewright.client import Client
from slicewright.model.errors import SlicewrightError
from slicewright.model.templates import BUILT_IN
from slicewright.model.topology import Topology
from slicewright_producer.cli.common import note

Level = Callable[[dict[str, str]], float]  # A resource's mean load as a share of its capacity.
_LIVE_SLICES = 9


def samples(topology: Topology, when: float, level: Level, chance: random.Random) -> Iterator[dict[str, Any]]:
    """One sample of every node resource and link direction."""
    resources = [({"node": n.id, "resource": name}, size) for n in topology.nodes for name, size in n.capacity.items()]
    resources += [({"source": a, "target": b}, link.bandwidth) for link in topology.links for a, b in link.directions()]
    stamp = datetime.fromtimestamp(when, UTC).isoformat()
    for where, capacity in resources:
        yield {**where, "time": stamp, "value": round(capacity * max(0, chance.gauss(level(where), 0.03)), 4)}


def run(client: Client, topology: Topology) -> None:
    """Forever: a sample of everything and a new slice every two seconds, while the oldest slices leave."""
    chance, run_id = random.Random(), secrets.token_hex(2)
    live = deque(plan.id for plan in client.slices("accepted"))
    for number in count(1):
        now, template = time.time(), chance.choice(list(BUILT_IN))
        level = 0.2 + 0.08 * math.sin(now / 60)
        try:
            client.send_telemetry(samples(topology, now, lambda _, level=level: level, chance))  # type: ignore[misc]
            users = {"distribution": "poisson", "mean": round(chance.lognormvariate(5, 0.7))}
            request = {"id": f"{template}-{run_id}-{number}", "template": template, "users": users}
            plan = client.submit(request, wait=10, counter_offers=True)
            if plan.status == "accepted":
                live.append(plan.id)
            if len(live) > _LIVE_SLICES or (live and plan.status == "rejected"):
                client.release(live.popleft())
        except SlicewrightError as error:
            note(f"warning: {error}")
        time.sleep(2)
