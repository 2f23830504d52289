"""The paper's measures of a set of plans."""

import math
from collections.abc import Sequence
from itertools import pairwise

from slicewright.model.plan import Plan, Summary
from slicewright.planning.footprint import footprint
from slicewright.planning.snapshot import Snapshot


def summarise(snapshot: Snapshot, plans: Sequence[Plan], seconds: float, upper_bound: float | None = None) -> Summary:
    """Usage and money are those of `plans`. Impact is that of `snapshot`, which must hold their bookings."""
    network = snapshot.network
    accepted = [plan for plan in plans if plan.status == "accepted"]
    allocations = [allocation for plan in accepted for allocation in plan.allocations()]
    hosts = {placement.node for allocation in allocations for placement in allocation.placements}
    hops = {hop for allocation in allocations for route in allocation.routes for hop in pairwise(route.path)}
    income, cost = math.fsum(plan.income for plan in accepted), math.fsum(plan.cost or 0 for plan in accepted)
    earnings = round(income - cost, 9)
    impact = footprint(snapshot)
    return Summary(
        requests=len(plans),
        accepted=len(accepted),
        acceptance_rate=len(accepted) / max(len(plans), 1),
        income=income,
        cost=round(cost, 9),
        earnings=earnings,
        earnings_upper_bound=None if upper_bound is None else max(round(upper_bound, 9), earnings),
        node_usage=len(hosts) / len(network.node_ids),
        link_usage=len(hops) / max(len(network.arc_resource), 1),
        max_impact_probability=impact.max_impact_probability,
        impacted_nodes=impact.impacted_nodes,
        impacted_links=impact.impacted_links,
        solve_seconds=round(seconds, 6),
    )
