"""Random networks and requests through every operation, checked from outside and against the reference engine."""

import random
from dataclasses import replace

import pytest

from slicewright.model.templates import parse_request
from slicewright.planning.replanning.relief import relieve
from slicewright.planning.replanning.repair import repair
from tests.planning.builders import (
    OPTIONS,
    assert_sound,
    at,
    booking_of,
    carried_out,
    decide,
    holding,
    link,
    network,
    node,
    periods,
    replan,
    request,
    users,
    with_counter_offers,
)

REFERENCE = replace(OPTIONS, engine="milp")


def random_parts(rng):
    nodes = [
        node(
            f"n{number}",
            capacity={"cpu": rng.choice([2, 5, 9]), "memory": rng.choice([0, 4, 12])},
            fixed=rng.randint(0, 20),
            unit_cost={"cpu": rng.choice([0.5, 1, 2])},
            labels={"area": "ab"[number % 2]},
        )
        for number in range(4)
    ]
    pairs = [(0, 1), (1, 2), (2, 3), (3, 0)]
    return nodes, [link(f"n{a}", f"n{b}", rng.choice([1, 3, 9]), delay_ms=rng.randint(0, 2)) for a, b in pairs]


def random_request(rng, name):
    def function(name):
        kind, labels = rng.choice(["cpu", "memory"]), rng.choice([{}, {}, {}, {"area": "a"}])
        per_user = {kind: {"mean": 0.1, "std": 0.02}}
        return {"name": name, "instance": {kind: rng.choice([0.7, 1])}, "per_user": per_user, "node_labels": labels}

    start, halves = rng.randint(-1, 3), {"function": "f", "label": "area", "shares": {"a": 0.5, "b": 0.3}}
    times = [{}, {"start": at(start)}, {"end": at(start + 2)}, {"periods": periods((start, 4, 9), (4, 6, 20))}]
    return request(
        name=name,
        users=rng.choice([users(rng.randint(1, 30)), {"distribution": "poisson", "mean": rng.randint(1, 15)}]),
        functions=[function("f"), function("g")],
        links=[{"source": "f", "target": "g", "instance": 0.5, "max_delay_ms": rng.choice([None, None, 1])}],
        coverage=rng.choice([None, None, halves]),
        income=rng.choice([15, 40, 500, 500]),
        priority=rng.randint(0, 1),
        **rng.choice(times),
    )


def background(share):
    return {"mean_fraction": share, "std_fraction": 0.02}


@pytest.mark.parametrize("seed", range(8))
def test_a_life_of_admissions_resizes_failures_and_relief(seed):
    rng = random.Random(seed)
    nodes, links = random_parts(rng)
    empty, slices = network(*nodes, links=links, background=background(0.1)), []
    for number in range(7):
        snapshot, asked = holding(empty, slices), random_request(rng, f"s{number}")
        plan, reference = decide(snapshot, asked, OPTIONS), decide(snapshot, asked, REFERENCE)
        assert (plan.status, plan.reason and plan.reason.code) == (
            reference.status,
            reference.reason and reference.reason.code,
        )
        if plan.status == "accepted":
            assert plan.cost_lower_bound - 1e-6 <= reference.cost <= plan.cost + 1e-6
            slices.append((asked, plan))
        elif offers := with_counter_offers(snapshot, asked, plan, OPTIONS).reason.counter_offers:
            asked = parse_request(asked.document() | rng.choice(offers).changes())
            slices.append((asked, decide(snapshot, asked, OPTIONS)))
            assert slices[-1][1].status == "accepted"
    assert_sound(empty, slices)

    for position, old in enumerate(slices[:3]):
        freed, asked = holding(empty, slices).minus(booking_of(*old)), random_request(rng, old[0].id)
        plan, afresh = replan(freed, *old, asked, OPTIONS), decide(freed, asked, OPTIONS)
        assert plan.status == afresh.status
        if plan.status == "accepted":
            assert 0.9 * plan.cost <= afresh.cost + 1e-6
            slices[position] = asked, plan
    assert_sound(empty, slices)

    drained, halved = rng.sample(nodes, 2)
    drained["drained"] = True
    halved["capacity"]["cpu"] /= 2
    damaged = network(*nodes, links=links, background=background(0.1))
    _, slices = carried_out(repair, damaged, slices, shrunk=[f"{halved['id']}\tcpu"], options=OPTIONS)
    assert_sound(damaged, slices)

    drained["drained"] = False
    busy, slices = network(*nodes, links=links, background=background(0.4)), [s for s in slices if booking_of(*s)]
    _, after = carried_out(relieve, busy, slices, options=OPTIONS)
    assert_sound(busy, after, reserved=False)
    assert not (holding(busy, after).impacted() & ~holding(busy, slices).impacted()).any()
