"""What the demo shows, step by step. Every figure comes from the running service."""

import random
import time

from slicewright.client import Client
from slicewright.formats.networks.fat_tree import fat_tree
from slicewright.model import edits
from slicewright.model.booking import SCALE, node_key
from slicewright.model.clock import DAY_SECONDS
from slicewright.model.errors import InputError, SlicewrightError
from slicewright.model.topology import Topology
from slicewright.slices.footprint import Footprint
from slicewright_producer.cli.network import print_resources
from slicewright_producer.cli.plans import print_changes, print_plan, print_plans
from slicewright_producer.cli.usage import print_usage
from slicewright_producer.demo.region import MVNO, region
from slicewright_producer.demo.traffic import Level, samples

_WAIT = 60
_METRICS = (
    "acceptance_ratio",
    "decisions_total",
    "earnings",
    "node_usage",
    "link_usage",
    "max_impact_probability",
    "impacted_nodes",
    "queue_depth",
)


def prepare(client: Client) -> Topology:
    """Give an empty service the demo's network. One that runs a network is refused, unless that is made up too."""
    try:
        topology = client.topology()
    except SlicewrightError as error:
        if error.code != "no_topology":
            raise
        client.set_topology(topology := region())
    if topology.name not in (region().name, fat_tree().name):
        raise InputError("this service runs a real network; the demo needs an empty one")
    return topology


def tell(client: Client, topology: Topology) -> None:
    chance, now = random.Random(0), time.time()

    def feed(seconds_ago: range, level: Level) -> int:
        batch = [sample for ago in seconds_ago for sample in samples(topology, now - ago, level, chance)]
        return client.send_telemetry(batch, wait=_WAIT).accepted

    _serve_every_cell(client, topology)

    _step(f"4. Telemetry arrives for {len(topology.nodes)} nodes: background traffic takes about a fifth of each.")
    print(f"{feed(range(10_200, 600, -120), lambda _: 0.2):,} samples stored.")
    _radio_room(client)

    _step("5. Three more tenants ask for slices.")
    tenants = {"stadium": "hd-video", "commuters": "sd-video", "highway": "surveillance"}
    requests = [{"id": name, "template": kind, "start": now - DAY_SECONDS} for name, kind in tenants.items()]
    print_plans([client.submit(request, wait=_WAIT) for request in requests])
    print_plan(client.get("stadium"))

    _step("6. The commuters report a day of their own use. It is more than they asked for.")
    _outgrow(client, "commuters", now, chance, _WAIT)

    _step("7. Background traffic surges on every radio. The reserves grow and the room shrinks; nobody is evicted.")
    feed(range(600, -1, -30), lambda where: 0.65 if where.get("resource") == "wireless" else 0.2)
    _radio_room(client)

    _step("8. A festival in six cells would fit the hardware, but not without hurting that traffic.")
    fans = 1200 if topology.name == region().name else 1800  # The fat tree's radios are larger.
    festival = {
        "id": "festival",
        "template": "hd-video",
        "income": 4000,
        "users": {"distribution": "fixed", "count": fans},
        "sites": {"shares": dict.fromkeys(_cells(topology)[2:8], 1)},
    }
    print_plan(client.submit(festival, wait=_WAIT, counter_offers=True))

    _step("9. The stadium empties, and its slice is released.")
    client.release("stadium")
    print_plans(list(client.slices()))

    _step("10. What Prometheus sees at /metrics:")
    for line in client.metrics().splitlines():
        name = line.removeprefix("slicewright_").partition(" ")[0].partition("{")[0]
        if name in _METRICS and not line.endswith("} 0.0"):
            print(line)


def _serve_every_cell(client: Client, topology: Topology) -> None:
    cells = _cells(topology)
    request = MVNO
    if topology.name != region().name:  # The fat tree lacks the tiers that the MVNO's own chain asks for.
        request = {"template": "sd-video", **{name: MVNO[name] for name in ("id", "success_probability", "sites")}}
    _step(f"1. A virtual operator asks for 99.9% in each of {len(cells)} cells.")
    print_plan(before := client.submit(request, wait=_WAIT))

    _step(f"2. The cell {cells[0]} is drained. The slice loses that cell alone.")
    client.set_topology(edits.drain(topology, [cells[0]]))
    print_plan(after := client.get(before.id))
    kept = {each.node for each in after.placements if each in before.placements}.intersection(cells)
    print(f"{len(kept)} other cells keep their bookings as they were.")

    _step(f"3. {cells[0]} returns, and the slice has the first call on it.")
    print_changes(client.set_topology(topology).affected)


def _cells(topology: Topology) -> list[str]:
    return [node.id for node in topology.nodes if "wireless" in node.capacity]


def _step(text: str) -> None:
    print(f"\n{text}\n", flush=True)


def _radio_room(client: Client) -> None:
    radios = [row for row in client.resources().resources if row.resource == "wireless"]
    print_resources(sorted(radios, key=lambda row: -row.booked)[:3])
    print(f"Room on all {len(radios)} radios: {sum(row.free for row in radios):.1f} Gbit/s")


def _outgrow(client: Client, slice_id: str, now: float, chance: random.Random, wait: float) -> None:
    """Report a day of too much use, and apply the suggestion. The slice must have begun a day before `now`."""
    request, plan = client.request(slice_id), client.get(slice_id)
    function = request.functions[0]
    booked = Footprint.of(request, plan).supply[node_key(function.name, "cpu")] / SCALE
    demand = {"slice": slice_id, "function": function.name, "resource": "cpu"}
    client.send_telemetry(
        {**demand, "time": now - ago, "value": booked * max(0, chance.gauss(0.95, 0.08))}
        for ago in range(0, DAY_SECONDS, 60)
    )
    print_usage(usage := client.usage(slice_id))
    if not usage.suggestion:
        raise SlicewrightError(f"the service suggested no resize for {slice_id!r}")
    client.resize(slice_id, usage.suggestion, wait=wait)
    print(f"\nThe tenant applies the suggestion to its {plan.copies} copies:")
    print_plans([client.get(slice_id)])
    print(f"{slice_id} is {'still at risk' if client.usage(slice_id).at_risk else 'on track again'}.")
