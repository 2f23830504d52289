"""Plans as people read them."""

import math
from collections.abc import Sequence
from datetime import UTC, datetime
from decimal import Decimal
from itertools import compress

from slicewright.model.plan import LIVE, Allocation, Placement, Plan, Reason, Route, Shortfall, SliceChange, Summary
from slicewright.model.wording import some
from slicewright_producer.cli.common import console, print_table

_ROWS_SHOWN = 20  # Of a plan with sites: shared hosts of one function, and names of sites that are not served.
_COLUMNS = ("slice", "status", "copies", "achieves", "income", "cost", "proved gap", "hosts or reason")
_WIDE = 100  # A narrower terminal goes without these columns, or it would break names across lines.
_WIDE_ONLY = ("income", "proved gap")


def print_plans(plans: Sequence[Plan]) -> None:
    """One row for each plan, then the reasons and offers of those that were refused."""
    rows = [
        (plan.id, _status(plan), plan.copies, _probability(plan), *_amounts(plan), _gap(plan), _outcome(plan))
        for plan in plans
    ]
    shown = [column not in _WIDE_ONLY or console().width >= _WIDE for column in _COLUMNS]
    print_table([*compress(_COLUMNS, shown)], [[*compress(row, shown)] for row in rows])
    refused = [(plan.id, plan.reason) for plan in plans if plan.reason]
    for name, reason in refused:
        _say(f"{name}: {reason.message}")
        _print_offers(reason)
    if refused:
        _say("")


def print_plan(plan: Plan) -> None:
    """Everything that a plan says."""
    _say(f"{plan.id}: {_status(plan)}")
    _print_facts(
        ("tenant", plan.tenant),
        ("time", _span(plan)),
        ("held until", plan.held_until and f"{plan.held_until:%Y-%m-%d %H:%M:%S} UTC"),
        ("promise", _promise(plan)),
        ("sites", _served(plan)),
        ("not served", plan.placements and some(_unserved(plan), _ROWS_SHOWN)),
        ("size", _size(plan)),
        ("exposed to", not plan.periods and _single_points(plan)),
        ("money", _money(plan)),
        (
            "proved gap",
            plan.cost_lower_bound is not None and f"{_gap(plan)} (none costs below {plan.cost_lower_bound:.6g})",
        ),
        ("decided in", plan.solve_seconds is not None and _duration(plan.solve_seconds)),
        ("reason", plan.reason and f"{plan.reason.code}: {plan.reason.message}"),
        ("limit", plan.reason and plan.reason.limit),
        ("break-even", plan.reason and plan.reason.break_even_income and f"{plan.reason.break_even_income:.12g}"),
    )
    if plan.reason:
        _print_offers(plan.reason)
    print()
    if plan.reason and plan.reason.shortfalls:
        _print_shortfalls(plan.reason.shortfalls)
    for number, allocation in enumerate(plan.allocations(), 1):
        if plan.periods:
            lacking = "over" if allocation.end and allocation.end <= datetime.now(UTC) else "no place"
            size = f"{size}, " if (size := _size(allocation)) else ""
            booked = f"{size}cost {allocation.cost:.6g}" if allocation.cost is not None else lacking
            served = f", {_served(allocation)}" if allocation.placements and allocation.unserved else ""
            _say(f"Period {number}, {_span(allocation)}: {booked}{served}")
            _print_facts(("exposed to", _single_points(allocation)))
        _print_sites(allocation) if allocation.sites else _print_allocation(allocation)


def print_changes(changes: Sequence[SliceChange]) -> None:
    """What a change of the topology does to each slice."""
    rows = [(c.id, c.effect or c.outcome, c.cause, c.detail or _outcome(c.plan)) for c in changes]
    print_table(("slice", "outcome", "cause", "what changes"), rows) if rows else print("No slice is affected.")


def print_summary(summary: Summary) -> None:
    bound = summary.earnings_upper_bound
    _print_facts(
        ("accepted", f"{summary.accepted} of {summary.requests} ({summary.acceptance_rate:.0%})"),
        ("earnings", f"{summary.earnings:.8g} (income {summary.income:.8g}, cost {summary.cost:.8g})"),
        ("proved bound", bound is not None and f"no plan earns more than {bound:.8g}"),
        ("usage", f"{summary.node_usage:.1%} of nodes, {summary.link_usage:.1%} of link directions"),
        ("impact", f"probability at most {summary.max_impact_probability:.3g}"),
        ("impacted", f"nodes {summary.impacted_nodes}, links {summary.impacted_links}"),
        ("decided in", _duration(summary.solve_seconds)),
    )


def of_the_users(share: float) -> str:
    """Cut, so that a loss never reads as 100%."""
    return f"{math.floor(share * 1000 + 1e-9) / 10:g}% of the users"


def _say(text: str) -> None:
    console().print(text, soft_wrap=True)


def _print_facts(*facts: tuple[str, object]) -> None:
    for name, value in facts:
        if value:
            _say(f"  {name:<13}{value}")


def _print_offers(reason: Reason) -> None:
    for offer in reason.counter_offers or ():
        _print_facts(("offer", f"{offer.message} It would cost {offer.cost:.6g}."))
    if reason.counter_offers == ():
        _print_facts(("offer", "None was found."))


def _print_shortfalls(shortfalls: Sequence[Shortfall]) -> None:
    places = [each.node or (each.source and f"{each.source} → {each.target}") for each in shortfalls]
    columns = ("at", "resource", "function", "needed", "available", "short")
    rows = [
        (at, s.resource, s.function, s.needed, s.available, s.short) for at, s in zip(places, shortfalls, strict=True)
    ]
    first = 0 if any(places) else 1
    print_table(columns[first:], [row[first:] for row in rows])


def _print_sites(allocation: Allocation) -> None:
    """A row for each shared host and each virtual link, however many sites there are."""
    if not allocation.placements:
        return
    lost, rows = allocation.unserved, list[tuple[object, ...]]()
    for function in dict.fromkeys(each.function for each in allocation.placements):
        placed = [each for each in allocation.placements if each.function == function]
        if len(placed) > 1 and all(set(each.sites or ()) == {each.node} for each in placed):
            least, most = (pick(each.instances for each in placed) for pick in (min, max))
            spread = f"{least:,}" if least == most else f"{least:,} to {most:,}"
            groups = [
                (
                    f"at {len(placed):,} sites, {spread} each"
                    if not placed[0].endpoint
                    else f"at {len(placed):,} sites",
                    placed,
                )
            ]
        else:
            placed.sort(key=lambda each: -len(each.sites or ()))
            shown = len(placed) if len(placed) <= _ROWS_SHOWN else _ROWS_SHOWN - 1
            groups = [(each.node, [each]) for each in placed[:shown]]
            groups += [(f"{len(placed) - shown:,} more hosts", placed[shown:])] * (len(placed) > shown)
        for host, group in groups:
            served = {site for each in group for site in each.sites or ()} - lost
            rows.append((function, host, _instances(group), len(served)))
    print_table(("function", "host", "instances", "sites served"), rows)
    rows = []
    for link in dict.fromkeys((route.source, route.target) for route in allocation.routes):
        routes = [route for route in allocation.routes if (route.source, route.target) == link]
        hops = sum(len(route.path) - 1 for route in routes)
        rows.append((" → ".join(link), hops, min(r.units for r in routes), max(r.units for r in routes)))
    if rows:
        print_table(("virtual link", "links used", "least units", "most units"), rows)


def _print_allocation(allocation: Allocation) -> None:
    if allocation.placements:
        print_table(
            ("function", "host", "instances"), [(p.function, p.node, _instances([p])) for p in allocation.placements]
        )
    if allocation.routes:
        rows = [
            (f"{r.source} → {r.target}", " → ".join(r.path) if len(r.path) > 1 else f"within {r.path[0]}", r.units)
            for r in (_in_travel_order(allocation) if allocation.single_points else allocation.routes)
        ]
        print_table(("virtual link", "route", "units"), rows)


def _in_travel_order(allocation: Allocation) -> list[Route]:
    """Each virtual link's stretches as its traffic meets them, so that they can be read as one way."""
    ordered: list[Route] = []
    for link in dict.fromkeys((route.source, route.target) for route in allocation.routes):
        left = [route for route in allocation.routes if (route.source, route.target) == link]
        while left:
            awaited = {route.path[-1] for route in left if len(route.path) > 1}
            ready = [route for route in left if route.path[0] not in awaited] or left
            ordered += ready
            left = [route for route in left if route not in ready]
    return ordered


def _instances(placements: Sequence[Placement]) -> int | str:
    return "endpoint" if placements[0].endpoint else sum(each.instances for each in placements)


def _single_points(allocation: Allocation) -> str:
    labels = [point.label for point in allocation.single_points or ()]
    return f"single points: {some(labels, _ROWS_SHOWN)}" if labels else ""


def _status(plan: Plan) -> str:
    if plan.status == "pending" and plan.reason:
        return "pending, waits for room"
    return f"{plan.status}, on hold" if plan.held_until and plan.status in LIVE else plan.status


def _outcome(plan: Plan) -> str | None:
    if plan.sites and plan.status == "accepted" and (plan.unserved or not plan.reason):
        return _served(plan)
    if plan.reason:
        return "lost its spare" if plan.unprotected and plan.status == "accepted" else plan.reason.code
    hosts = some(list(dict.fromkeys(p.node for allocation in plan.allocations() for p in allocation.placements)))
    points = len({point.label for allocation in plan.allocations() for point in allocation.single_points or ()})
    return f"{hosts}; {points:,} single point{'s' * (points > 1)}" if hosts and points else hosts or None


def _unserved(allocation: Allocation) -> list[str]:
    return [site.node for site in allocation.sites or () if not site.served]


def _served(allocation: Allocation) -> str | None:
    if not allocation.sites:
        return None
    count, lost = len(allocation.sites), len(allocation.unserved)
    sites = f"{count - lost:,} of {count:,} {'site' if count == 1 else 'sites'} served"
    return f"{sites}, {of_the_users(allocation.served_share or 0)}" if lost else sites


def _amounts(plan: Plan) -> list[float | None]:
    """Income and cost. Large ones are whole, or a table would show them with an exponent."""
    return [round(amount) if amount and amount >= 1e5 else amount for amount in (plan.income, plan.cost)]


def _probability(plan: Plan) -> str | None:
    """Cut, never rounded up, with two digits beyond the promise's own."""
    if plan.success_probability is None:
        return None
    places = min(max(len(f"{plan.promised_probability or 0:.12f}".rstrip("0")), 4), 14)
    return f"{Decimal(repr(plan.success_probability)):.20f}"[: places + 2]


def _promise(plan: Plan) -> str | None:
    parts = [
        plan.promised_probability and f"{plan.promised_probability:.15g} promised",
        plan.success_probability
        and f"{_probability(plan)} achieved{' or more at each served site' * bool(plan.sites)}",
    ]
    return ", ".join(part for part in parts if part)


def _size(allocation: Allocation) -> str | None:
    if allocation.copies is None:
        return None
    if allocation.sites:
        at_sites = [each for each in allocation.placements if set(each.sites or ()) == {each.node}]
        if at_sites and all(each.endpoint for each in at_sites):
            return None
        instances = f"{allocation.copies:,} {'instance' if allocation.copies == 1 else 'instances'}"
        return f"{instances} at all sites together{', served or not' * bool(allocation.unserved)}"
    if not allocation.placements:  # Such a plan does not show whether it counts copies or the instances at sites.
        return f"{allocation.copies:,} needed, none booked"
    factor = "" if allocation.gamma is None else f" (γ = {allocation.gamma:.4g})"
    spare = ", unprotected" if allocation.unprotected else ""
    return f"{allocation.copies:,} {'copy' if allocation.copies == 1 else 'copies'}{factor}{spare}"


def _money(plan: Plan) -> str:
    income = f"income {plan.income:.8g}"
    return income if plan.cost is None else f"{income}, cost {plan.cost:.8g}, earnings {plan.income - plan.cost:.8g}"


def _gap(plan: Plan) -> str | None:
    if plan.cost is None or plan.cost_lower_bound is None:
        return None
    gap = 1 - plan.cost_lower_bound / plan.cost if plan.cost else 0
    return "optimal" if gap < 1e-6 else "<0.01%" if gap < 1e-4 else f"{gap:.2%}"


def _span(allocation: Allocation) -> str | None:
    def clock(time: datetime | None, otherwise: str) -> str:
        return f"{time:%Y-%m-%d %H:%M:%S} UTC" if time else otherwise

    if not allocation.start and not allocation.end:
        return None
    return f"from {clock(allocation.start, 'admission')} until {clock(allocation.end, 'released')}"


def _duration(seconds: float) -> str:
    return f"{seconds * 1000:.1f} ms" if seconds < 1 else f"{seconds:.2f} s"
