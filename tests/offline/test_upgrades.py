import pytest

import slicewright
from slicewright.formats.upgrades import parse_options
from slicewright.model.errors import InputError
from slicewright.model.topology import Topology
from slicewright.planning.studies.upgrades import upgraded
from tests.harness import cores
from tests.planning.studies.cases import served_from
from tests.support import EXAMPLES

LINE = Topology(
    nodes=[{"id": "gate"}, {"id": "a", "capacity": {"cpu": 4}}, {"id": "b", "capacity": {"cpu": 0.7}}],
    links=[{"source": "gate", "target": "a", "bandwidth": 4}],
)
HOST = {"name": "host", "price": 100, "node": "a", "resource": "cpu", "add": 4}
LINK = {"name": "link", "price": 50, "source": "a", "target": "gate", "add": "4000 Mbps"}
OPTIONS = [HOST, LINK, {"name": "useless", "price": 1, "node": "b", "resource": "cpu", "add": "100m"}]


def bought(result):
    return [each.name for each in result.upgrades]


def test_requests_that_are_over_meet_the_bookings_and_quotas_of_their_time(make_harness, export):
    harness = make_harness({"a": 4})
    harness.tenants.put("acme", {"quota": {"resources": {"cpu": 4}}})
    harness.submit("then", tenant="acme", **cores(4, end=harness.at(5)))
    harness.submit("quota", tenant="acme", **cores(4, income=9000, end=harness.at(2)))
    harness.submit("refused", **cores(4, end=harness.at(2)))
    harness.wait(24)
    harness.sweep()
    harness.submit("since", **cores(4))
    result = slicewright.upgrades(export(harness), options=[HOST], budget=100)
    assert (bought(result), result.gained, result.gain) == (["host"], ("refused",), 986)


def test_a_slice_that_gets_its_place_back_counts(make_harness, export):
    harness = make_harness({"a": 8})
    cost = harness.submit("big", **cores(5, income=5000)).cost
    harness.result(
        harness.operator.set_topology(Topology(nodes=[{"id": "a", "capacity": {"cpu": 1}, "fixed_cost": 10}]))
    )
    result = slicewright.upgrades(export(harness), options=[HOST], budget=100)
    assert (bought(result), result.gained, result.gain, result.requests) == (["host"], ("big",), 5000 - cost, 1)


def test_the_gain_for_given_requests_is_that_of_two_simulations(make_harness, export):
    harness = make_harness(LINE)
    harness.submit("old", **served_from("gate", ["a"], 3, 100), end=harness.at(4))
    asked = [
        {
            "id": f"r{at}",
            **served_from("gate", ["a"], 3, 100 * at),
            "start": harness.at(at),
            "end": harness.at(at + 2.5),
        }
        for at in range(1, 7)
    ]
    found = slicewright.read_export(export(harness))
    larger = upgraded(LINE, parse_options([HOST, LINK], ""))
    for before, after in ((found, found.on(larger)), (LINE, larger)):
        gain = (
            slicewright.simulate(after, asked).summary.earnings - slicewright.simulate(before, asked).summary.earnings
        )
        assert slicewright.upgrades(before, asked, options=OPTIONS, budget=1000).gain == gain > 0


def test_an_option_may_build_a_link_and_amounts_add_exactly():
    options = [OPTIONS[2], {"name": "new", "price": 5, "source": "gate", "target": "b", "add": 1, "delay_ms": "2 ms"}]
    larger = upgraded(LINE, parse_options(options, ""))
    assert (larger.nodes[2].capacity, larger.links[1].delay_ms) == ({"cpu": 0.8}, 2)
    asked = {"id": "r", **served_from("gate", ["b"], 1, 100)}
    options[0] = options[0] | {"add": 0.3}
    assert bought(slicewright.upgrades(LINE, asked, options=options, budget=6)) == ["useless", "new"]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ([], "expected a list of options"),
        ([HOST, HOST], r"\[1\].name: the name 'host' is used twice"),
        ([HOST | {"node": "A"}], r"\[0\].node: unknown node 'A'.*'a'"),
        ([HOST | {"resource": "cpus"}], r"\[0\].resource: no node has 'cpus'.*'cpu'"),
        ([HOST | {"resource": None}], r"\[0\].resource: is required"),
        ([HOST | {"add": "4 Gbps"}], r"\[0\].add: "),
        ([HOST | {"add": 0}], r"\[0\].add: "),
        ([HOST | {"price": -1}], r"\[0\].price: "),
        ([HOST | {"source": "a"}], r"\[0\].source: is for a link"),
        ([HOST | {"prize": 1}], r"\[0\].prize: unknown field"),
        ([LINK | {"target": None}], r"\[0\].target: is required"),
        ([LINK | {"target": "b"}], "no link joins 'a' to 'b'"),
        ([LINK | {"target": "a"}], "already unlimited"),
        ([LINK | {"delay_ms": 1}], "only for a new link"),
    ],
)
def test_a_faulty_option_is_named(options, message):
    with pytest.raises(InputError, match=f"options: .*{message}"):
        slicewright.upgrades(LINE, {"id": "r", **cores(1)}, options=options, budget=1)


def test_the_example_suits_its_network():
    asked = {"id": "r", "template": "hd-video"}
    result = slicewright.upgrades(EXAMPLES / "lyon.yaml", asked, options=EXAMPLES / "upgrades.yaml", budget=0)
    assert (result.upgrades, result.replays) == ((), 1)
