"""Networks and requests small enough to plan by hand, and a check of plans that shares no code with the planner."""

from collections import Counter
from dataclasses import replace
from itertools import pairwise

import pytest

from slicewright.model.booking import SCALE
from slicewright.model.clock import SECOND, moment
from slicewright.model.templates import parse_request
from slicewright.model.topology import Topology
from slicewright.planning.admission import decision
from slicewright.planning.admission.reasons import offers
from slicewright.planning.capacity.ledger import Ledger
from slicewright.planning.capacity.snapshot import Snapshot
from slicewright.planning.options import Options
from slicewright.planning.replanning.resize import resize
from slicewright.slices.slice import Slice

HOUR = 3600 * SECOND
NOW = 600_000 * HOUR
OPTIONS = Options(time_limit=60, joint_time_limit=60)  # Never reached, so a busy machine changes no answer.


def at(hours):
    return moment(NOW + round(hours * HOUR))


def node(name, cpu=None, fixed=0, **fields):
    return {"id": name, "capacity": {} if cpu is None else {"cpu": cpu}, "fixed_cost": fixed, **fields}


def link(source, target, bandwidth=100, **fields):
    return {"source": source, "target": target, "bandwidth": bandwidth, **fields}


def network(*nodes, links=(), **fields):
    return Snapshot.empty(Topology.model_validate({"nodes": nodes, "links": links, **fields}), NOW)


def users(count):
    return {"distribution": "fixed", "count": count}


def function(name, instance=None, **fields):
    """One user takes exactly one instance."""
    instance = instance or {"cpu": 1}
    per_user = {resource: {"mean": amount, "std": 0} for resource, amount in instance.items()}
    return {"name": name, "instance": instance, "per_user": per_user, **fields}


def request(copies=1, name="slice", **fields):
    """By default one function, with a core for each copy."""
    defaults = {"income": 1000, "success_probability": 0.99, "users": users(copies), "functions": [function("f")]}
    return parse_request({"id": name, **defaults, **fields})


def pair(copies=1, name="slice", delay=None, **fields):
    """A core that feeds a radio, with 1 Gbit/s for each copy."""
    functions = [function("core"), function("radio", {"wireless": 1})]
    links = [{"source": "core", "target": "radio", "instance": 1, "max_delay_ms": delay}]
    return request(copies, name, **{"functions": functions, "links": links, **fields})


def end(name, *nodes):
    return {"name": name, "nodes": nodes}


def joined(copies, *functions, both_ways=False, **fields):
    """These functions in a row, with 1 Gbit/s for each copy."""
    names = list(pairwise(each["name"] for each in functions))
    names += [pair[::-1] for pair in names] * both_ways
    links = [{"source": a, "target": b, "instance": 1, "per_user": {"mean": 1, "std": 0}} for a, b in names]
    return request(copies, functions=functions, links=links, **fields)


def radio(name, wireless=10, **fields):
    return node(name, capacity={"wireless": wireless}, **fields)


def periods(*spans):
    """Each is (start, end, users), in hours from now."""
    return [{"start": at(start), "end": at(end), "users": users(count)} for start, end, count in spans]


def hosts(allocation, name=None):
    """Instances by node, of one function or of all."""
    found = Counter()
    for placement in allocation.placements:
        if name in (None, placement.function):
            found[placement.node] += placement.instances
    return found


def decide(snapshot, asked, options):
    """These tests judge the plans that callers see, so a slice is a request and its plan here."""
    return decision.decide(snapshot, asked, options).plan


def with_counter_offers(snapshot, asked, plan, options):
    return offers.with_counter_offers(snapshot, Slice.of(asked, plan), options).plan


def replan(snapshot, old_request, old_plan, asked, options):
    return resize(snapshot, Slice.of(old_request, old_plan), asked, options).plan


def booking_of(asked, plan):
    return Slice.of(asked, plan).booking


def admit(snapshot, *requests, options=OPTIONS):
    """The snapshot with all of them booked, and each with its plan."""
    slices = []
    for each in requests:
        plan = decide(snapshot, each, options)
        assert plan.status == "accepted", plan.reason
        snapshot = snapshot.plus(booking_of(each, plan))
        slices.append((each, plan))
    return snapshot, slices


def holding(snapshot, slices):
    """The network of `snapshot` with just these slices booked."""
    snapshot = replace(snapshot, ledger=Ledger(snapshot.network))
    for live in slices:
        snapshot = snapshot.plus(booking_of(*live))
    return snapshot


def carried_out(planner, snapshot, slices, **arguments):
    """The changes by id and the slices after them. Each change must fit when its turn comes, as in the service."""
    current, changes = {live[0].id: live for live in slices}, {}
    for replanned in planner(holding(snapshot, slices), [Slice.of(*live) for live in slices], **arguments):
        change = replanned.rendered()
        assert change.id not in changes
        asked, old = current.pop(change.id)
        kept = {slot: n for slot, n in booking_of(asked, old).items() if slot.key not in arguments.get("shrunk", ())}
        assert holding(snapshot, current.values()).fits(booking_of(asked, change.plan), held=kept)
        current[change.id], changes[change.id] = (asked, change.plan), change
    return changes, list(current.values())


def assert_sound(snapshot, slices, *, reserved=True):
    """The accepted plans keep their own limits, and together fit the network at every instant from now."""
    taken = []
    for each, plan in slices:
        if plan.status == "accepted":
            assert plan.cost <= each.income + 1e-6
            for part, allocation in zip(each.parts(), plan.allocations(), strict=True):
                explained_gap = plan.reason and not allocation.placements
                if (part.end is None or part.end > moment(snapshot.now)) and not explained_gap:
                    taken.append((part, _checked_use(snapshot, part, allocation)))
    ceiling = snapshot.network.capacity / SCALE - (snapshot.reserves.reserve if reserved else 0)
    for instant in {moment(snapshot.now)} | {part.start for part, _ in taken if part.start}:
        instant, load = max(instant, moment(snapshot.now)), Counter()
        for part, use in taken:
            if (part.start is None or part.start <= instant) and (part.end is None or instant < part.end):
                load.update(use)
        for resource, amount in load.items():
            assert not snapshot.network.drained[resource]
            assert amount <= ceiling[resource] + 1e-6, snapshot.network.keys[resource]


def longest_way(topology, asked, allocation):
    """The delay of the slowest way that packets could take through the routes, passing no function twice."""
    delays = {hop: each.delay_ms for each in topology.links for hop in each.directions()}

    def onward(passed, node):
        targets = {route.target for route in allocation.routes if route.source == passed[-1]} - set(passed)
        return max((along(passed, target, node, ()) for target in targets), default=0)

    def along(passed, target, node, taken):
        times = [onward((*passed, target), node)] if taken and node in hosts(allocation, target) else []
        for route in allocation.routes if allocation.single_points or allocation.sites or not taken else ():
            if (route.source, route.target, route.path[0]) == (passed[-1], target, node) and route not in taken:
                rest = along(passed, target, route.path[-1], (*taken, route))
                times.append(sum(delays[hop] for hop in pairwise(route.path)) + rest)
        return max(times, default=0)

    return max(onward((each.function,), each.node) for each in allocation.placements)


def _checked_use(snapshot, part, allocation):
    topology, index = snapshot.network.topology, snapshot.network.index
    nodes = {each.id: each for each in topology.nodes}
    delays = {hop: each.delay_ms for each in topology.links for hop in each.directions()}
    assert allocation.success_probability >= part.success_probability
    use, whole = Counter(), part.branching == "replicate" and not allocation.single_points
    for wanted in part.functions:
        assert not whole or hosts(allocation, wanted.name).total() == allocation.copies
        for name, count in hosts(allocation, wanted.name).items():
            assert wanted.node_labels.items() <= nodes[name].labels.items() and name in (wanted.nodes or nodes)
            use.update({index[f"{name}\t{kind}"]: count * size for kind, size in wanted.instance.items() if size})
    for wanted in part.links:
        leaving, arriving = Counter(), Counter()
        for route in allocation.routes:
            if (route.source, route.target) == (wanted.source, wanted.target):
                leaving[route.path[0]] += route.units
                arriving[route.path[-1]] += route.units
                delay = sum(delays[hop] for hop in pairwise(route.path))
                assert wanted.max_delay_ms is None or delay <= wanted.max_delay_ms + 1e-9
                for source, target in list(pairwise(route.path)) or [route.path * 2]:
                    use[index[f"{source}\t{target}\tbandwidth"]] += route.units * wanted.instance
        if whole:
            assert (leaving, arriving) == (hosts(allocation, wanted.source), hosts(allocation, wanted.target))
    assert part.max_delay_ms is None or longest_way(topology, part, allocation) <= part.max_delay_ms + 1e-9
    if coverage := part.coverage:
        areas = Counter(nodes[name].labels.get(coverage.label) for name in hosts(allocation, coverage.function))
        assert all(areas[area] for area in coverage.shares)
    paying = {name for wanted in part.functions if wanted.instance for name in hosts(allocation, wanted.name)}
    cost = sum(nodes[name].fixed_cost for name in paying)
    cost += sum(snapshot.network.price[resource] * amount for resource, amount in use.items())
    assert allocation.cost == pytest.approx(cost, abs=1e-6)
    assert allocation.cost_lower_bound <= allocation.cost
    return use
