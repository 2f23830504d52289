"""The part of the demo in which a slice outgrows its booking."""

import random

from slicewright.client import Client
from slicewright.model.errors import SlicewrightError
from slicewright_producer.cli.plans import print_plans
from slicewright_producer.cli.usage import print_usage

DAY = 86_400


def outgrow(client: Client, slice_id: str, now: float, chance: random.Random, wait: float) -> None:
    """Report a day of too much use, and apply the suggestion. The slice must have begun a day before `now`."""
    function, plan = client.request(slice_id).functions[0], client.get(slice_id)
    booked = function.instance["cpu"] * sum(p.instances for p in plan.placements if p.function == function.name)
    demand = {"slice": slice_id, "function": function.name, "resource": "cpu"}
    client.send_telemetry(
        {**demand, "time": now - ago, "value": booked * max(0, chance.gauss(0.95, 0.08))} for ago in range(0, DAY, 60)
    )
    print_usage(usage := client.usage(slice_id))
    if not usage.suggestion:
        raise SlicewrightError(f"the service suggested no resize for {slice_id!r}")
    client.resize(slice_id, usage.suggestion, wait=wait)
    print(f"\nThe tenant applies the suggestion to its {plan.copies} copies:")
    print_plans([client.get(slice_id)])
    print(f"{slice_id} is {'still at risk' if client.usage(slice_id).at_risk else 'on track again'}.")
