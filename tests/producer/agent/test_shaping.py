"""What the service tells an agent, and what an agent's token may tell the service."""

import pytest

from slicewright.model.errors import SlicewrightError
from slicewright.model.shaping import LinkShaping
from slicewright.service.shaping import node_shaping
from slicewright_producer.agent.classes import DEFAULT, numbered
from slicewright_producer.agent.meter import Meter
from slicewright_producer.agent.tc import Counters
from tests.harness import fixed
from tests.producer.agent.conftest import chain


def link(site, source, target):
    return next(each for each in node_shaping(site.database, site.view, source).links if each.target == target)


def classes(site, *hop):
    return {each.id: (each.rate, each.measures and each.measures.source) for each in link(site, *hop).slices}


def test_only_the_running_period_is_shaped_although_no_worker_keeps_time(site):
    fields = chain("a", "b", prefixes=["10.0.0.0/8"], users=None, periods=site.periods((1, 2, 1), (3, 4, 3)))
    site.submit("s", **fields)
    seen = []
    for hours in (0.5, 1, 1, 1, 1):
        site.wait(hours)
        seen.append([rate for rate, _ in classes(site, "a", "b").values()])
    assert seen == [[], [0.01], [], [0.03], []]


def test_a_class_measures_a_virtual_link_only_if_it_carries_all_of_it_and_nothing_else(site):
    site.submit("far", **chain("a", "c", prefixes=["10.1.0.0/16"]))
    site.submit("shared", **chain("a", "b", "a", "b", prefixes=["10.2.0.0/16"]))
    site.submit("blind", **chain("a", "b"))
    assert classes(site, "a", "b") == {"far": (0.01, "f0"), "shared": (0.02, None), "blind": (0.01, None)}
    assert classes(site, "b", "c") == {"far": (0.01, None)}
    assert classes(site, "b", "a") == {"shared": (0.01, "f1")}
    assert link(site, "a", "b").reserve == 0.02


def test_a_virtual_link_with_two_routes_is_not_measured_on_either(site):
    fields = chain("b", "ac", mbits=1, prefixes=["10.3.0.0/16"], users=fixed(90), income=10_000)
    assert len(site.submit("split", **fields).routes) == 2
    (left, unmeasured), (right, neither) = (classes(site, "b", end)["split"] for end in "ac")
    assert (left + right, unmeasured, neither) == (pytest.approx(0.09), None, None)


def test_a_grown_reserve_takes_nothing_from_the_slices(site):
    site.submit("s", **chain("a", "b", mbits=70))
    site.feed(0.06, source="a", target="b")
    assert (link(site, "a", "b").reserve, classes(site, "a", "b")) == (0.03, {"s": (0.07, None)})


def test_a_token_speaks_only_for_its_node(site, client):
    site.submit("other", **chain("b", "c", prefixes=["10.2.0.0/16"]))
    own = {"source": "a", "target": "b", "value": 0.01}
    assert client.shaping("a").node == "a"
    assert client.send_telemetry([own]).accepted == 1
    strays = [
        own | {"source": "b", "target": "a"},
        own | {"target": "a"},
        {"node": "a", "resource": "cpu", "value": 1},
        {"slice": "other", "source": "f0", "target": "f1", "value": 1},
        {"slice": "other", "users": 1},
    ]
    for call in (lambda: client.shaping("b"), *(lambda s=s: client.send_telemetry([own, s]) for s in strays)):
        with pytest.raises(SlicewrightError) as refusal:
            call()
        assert refusal.value.status == 403


def test_the_meter_counts_a_slices_losses_and_skips_what_it_cannot_trust():
    def shaped(prefix):
        measured = {"id": "s", "rate": 1, "prefixes": [prefix], "measures": {"source": "f", "target": "g"}}
        return LinkShaping(target="b", bandwidth=9, reserve=1, slices=[measured, {"id": "other", "rate": 1}])

    meter = Meter("a", 10)

    def read(time, gigabits, prefix="10.0.0.0/8"):
        counters = dict.fromkeys([DEFAULT, *numbered(shaped(prefix))], Counters(gigabits * 125 * 10**6, gigabits, time))
        return {sample.get("slice"): sample["value"] for sample in meter.read(shaped(prefix), counters, time)}

    assert read(0, 100) == read(5, 110) == {}
    assert read(10, 120) == {None: 2, "s": 3}
    assert read(20, 5) == {}  # The classes were made anew.
    assert read(30, 15, "11.0.0.0/8") == {None: 1}
