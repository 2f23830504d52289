"""Every kind of change does work in proportion to the periods. It is counted in calls, since tests are never timed."""

import sys

import pytest

from slicewright.planning.admission.decision import decide
from slicewright.planning.replanning.healing import heal
from slicewright.planning.replanning.relief import relieve
from slicewright.planning.replanning.repair import repair
from slicewright.planning.replanning.resize import resize
from tests.planning.builders import OPTIONS, network, node, periods, request

A, B = node("a", 10), node("b", 10, fixed=5)


def asked(count, users=4, **fields):
    return request(periods=periods(*((hour, hour + 1, users) for hour in range(count))), income=1e6, **fields)


def repaired(old, *nodes):
    return [each.slice for each in repair(network(*nodes).plus(old.booking), [old], (), OPTIONS)]


CHANGES = {
    "labels": lambda old, n: resize(network(A), old, asked(n, labels={"k": "v"}), OPTIONS).live,
    "shrink": lambda old, n: resize(network(A), old, asked(n, 2), OPTIONS).live,
    "grow": lambda old, n: resize(network(A), old, asked(n, 6), OPTIONS).live,
    "more capacity": lambda old, n: repaired(old, A, B) == [],
    "repair": lambda old, n: repaired(old, B)[0].status == "accepted",
    "lose and heal": lambda old, n: heal(network(B), repaired(old, node("c", 1))[0], OPTIONS).outcome == "healed",
    "relief": lambda old, n: list(
        relieve(network(A | {"background": {"cpu": {"mean": 8, "std": 0}}}, B).plus(old.booking), [old], OPTIONS)
    ),
}


def calls(change, count):
    old, made = decide(network(A), asked(count), OPTIONS), [0]
    assert change(old, count)  # Also fills the caches.

    def counted(*_):
        made[0] += 1

    sys.setprofile(counted)
    try:
        change(old, count)
    finally:
        sys.setprofile(None)
    return made[0]


@pytest.mark.parametrize("name", CHANGES)
def test_eight_times_the_periods_take_about_eight_times_the_work(name):
    assert calls(CHANGES[name], 64) < 10 * calls(CHANGES[name], 8)
