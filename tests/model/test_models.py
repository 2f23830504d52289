"""Bad input is refused with its field and its cause."""

import copy
import math
from functools import reduce

import pytest
from hypothesis import given
from hypothesis import strategies as st

from slicewright.model import limits
from slicewright.model.base import nearest, parse
from slicewright.model.errors import InputError
from slicewright.model.templates import parse_request, parse_requests, parse_templates
from slicewright.model.topology import Topology
from slicewright.model.units import quantity

LOAD = {"mean": 0.1, "std": 0.01}
TOPOLOGY = {
    "nodes": [{"id": "a", "capacity": {"cpu": 4, "memory": 8}}, {"id": "b"}, {"id": "c"}],
    "links": [{"source": "a", "target": "b", "bandwidth": 1}, {"source": "b", "target": "c", "bandwidth": 1}],
}
REQUEST = {
    "id": "r",
    "income": 10,
    "success_probability": 0.9,
    "users": {"distribution": "binomial", "n": 10, "p": 0.5},
    "functions": [{"name": name, "instance": {"cpu": 1}, "per_user": {"cpu": dict(LOAD)}} for name in "fg"],
    "links": [{"source": "f", "target": "g", "instance": 1, "per_user": dict(LOAD)}],
}
DAY = {"start": "2040-01-01T08:00:00Z", "end": "2040-01-01T20:00:00Z", "users": REQUEST["users"]}


def changed(document, path, value):
    document = copy.deepcopy(document)
    *steps, last = (int(step) if step.isdigit() else step for step in path.split("."))
    reduce(lambda part, step: part[step], steps, document)[last] = value
    return document


def refusal(read, document):
    with pytest.raises(InputError) as caught:
        read(document)
    return str(caught.value)


def read_topology(document):
    return parse(Topology, document, "net.yaml")


def read_request(document):
    return parse_request(document, source="req.yaml")


@pytest.mark.parametrize(
    ("path", "value", "message"),
    [
        ("nodes.1.id", "a", "nodes[1].id: the id 'a' is used twice"),
        ("nodes.1.id", " ", "nodes[1].id: must not be empty"),
        ("nodes.1.id", "a\nb", "nodes[1].id: must not contain control characters"),
        ("nodes.1.id", "x" * (limits.NAME_LENGTH + 1), "nodes[1].id: must have at most 200"),
        ("nodes.0.capacty", {}, "nodes[0].capacty: unknown field; did you mean 'capacity'?"),
        ("nodes.0.capacity.cpu", -1, "nodes[0].capacity.cpu: must be greater than or equal to 0"),
        ("nodes.0.capacity.cpu", math.nan, "nodes[0].capacity.cpu: must be a finite number"),
        ("nodes.0.capacity.cpu", 10**400, "nodes[0].capacity.cpu: must be a finite number"),
        ("nodes.0.capacity.cpu", 2 * limits.AMOUNT, "nodes[0].capacity.cpu: must be less than or equal to"),
        ("nodes.0.capacity.cpu", True, "nodes[0].capacity.cpu: expected a number"),
        ("nodes.0.capacity.cpu", "4 GB", "nodes[0].capacity.cpu: the unit 'GB' does not fit"),
        ("nodes.0.capacity.memory", "1,500", "nodes[0].capacity.memory: 1,500 may mean 1.5 or 1500"),
        ("nodes.0.capacity.memory", "8 Gb", "nodes[0].capacity.memory: the unit 'Gb' does not fit"),
        ("nodes.0.unit_cost", {"cpus": 1}, "nodes[0].unit_cost.cpus: no node has this resource; did you mean 'cpu'?"),
        ("nodes.0.position", {"latitude": 91, "longitude": 0}, "nodes[0].position.latitude: must be less"),
        ("nodes", [], "nodes: must not be empty"),
        ("nodes", {"a": {}}, "nodes: expected a list"),
        ("links.0.target", "B", "links[0].target: unknown node 'B'; did you mean 'b'?"),
        ("links.0.target", "a", "links[0]: joins 'a' to itself"),
        ("links.1.target", "a", "links[1]: duplicates links[0]"),
        ("links.0.bandwidth", math.inf, "links[0].bandwidth: must be a finite number"),
        ("links.0.bandwidth", None, "links[0].bandwidth: has no value"),
        ("max_impact_probability", 0, "max_impact_probability: must be greater than 0"),
        ("max_impact_probability", "100%", "max_impact_probability: must be less than 1"),
        ("max_impact_probability", None, "max_impact_probability: has no value"),
    ],
    ids=lambda value: f"{value!s:.30}",
)
def test_a_faulty_topology(path, value, message):
    assert refusal(read_topology, changed(TOPOLOGY, path, value)).startswith(f"net.yaml: {message}")


def _pmf(counts, probabilities):
    return {"distribution": "pmf", "counts": counts, "probabilities": probabilities}


@pytest.mark.parametrize(
    ("path", "value", "message"),
    [
        ("id", "..", "id: must not be '.' or '..'"),
        ("area", {"polygon": [{"latitude": 1, "longitude": 2}]}, "area.polygon: needs at least 3 entries, and has 1"),
        ("allow_single_points", "maybe", "allow_single_points: expected true or false, got 'maybe'"),
        ("income", -1, "income: must be greater than or equal to 0"),
        ("success_probability", 1, "success_probability: must be less than 1"),
        ("success_probability", 99, "success_probability: must be less than 1"),
        ("success_probability", 0, "success_probability: must be greater than 0"),
        ("success_probability", 1 - 1e-14, "success_probability: can have at most twelve nines"),
        ("template", "hd-vido", "template: unknown template 'hd-vido'; did you mean 'hd-video'?"),
        ("users", None, "users: is required"),
        ("users", [50], "users: expected a number or a mapping such as"),
        ("users.distribution", "normal", "users.distribution: must be one of fixed, binomial, poisson, pmf"),
        ("users.n", 2.5, "users.n: must be a whole number"),
        ("users.n", limits.USERS + 1, "users.n: must be less than or equal to 100000000"),
        ("users.p", 1.1, "users.p: must be less than or equal to 1"),
        ("users", _pmf([1, 2], [0.5, 0.4]), "users.probabilities: must add up to 1"),
        ("users", _pmf([1, 2], [1]), "users.probabilities: has 1 entries for 2 counts"),
        ("users", _pmf([1, 1], [0.5, 0.5]), "users.counts: lists a count twice"),
        ("users", _pmf([1] * (limits.PMF_ENTRIES + 1), [1]), "users.counts: has 10001 entries; the limit is 10,000"),
        ("functions.1.name", "f", "functions[1].name: the name 'f' is used twice"),
        ("functions.0.instance.cpu", 0, "functions[0].instance: must take a positive amount"),
        ("functions.0.per_user.gpu", LOAD, "functions[0].per_user.gpu: users need 'gpu', but the instance supplies"),
        ("functions.0.per_user.cpu.std", -1, "functions[0].per_user.cpu.std: must be greater than or equal to 0"),
        ("functions", REQUEST["functions"] * 17, "functions: has 34 entries; the limit is 32"),
        ("links", REQUEST["links"] * 65, "links: has 65 entries; the limit is 64"),
        ("links", REQUEST["links"] * 2, "links[1]: duplicates links[0]"),
        ("links.0.target", "G", "links[0].target: unknown function 'G'; did you mean 'g'?"),
        ("links.0.instance", 0, "links[0].instance: must be greater than 0"),
        ("resource_correlation", -0.6, "resource_correlation: 3 demands cannot all be correlated below -0.5"),
        ("resource_correlation", [[1, 0], [0, 1]], "resource_correlation: must be a 3×3 matrix"),
        ("resource_correlation", [[1, 0, 0], [0.5, 1, 0], [0, 0, 1]], "resource_correlation: must be symmetric"),
        ("resource_correlation", [[1, 0, 0], [0, 0.9, 0], [0, 0, 1]], "resource_correlation: the diagonal must be 1"),
        ("resource_correlation", [[1, 1, -1], [1, 1, 1], [-1, 1, 1]], "resource_correlation: is not positive semi"),
        ("resource_correlation", [[1, 2, 0], [2, 1, 0], [0, 0, 1]], "resource_correlation[0][1]: must be less"),
        ("coverage", {"function": "h", "label": "area", "shares": {"n": 1}}, "coverage.function: unknown function"),
        ("coverage", {"function": "f", "label": "a", "shares": {"n": 0.6, "s": 0.6}}, "coverage.shares: must add up"),
        ("start", "2040-01-01 08:00", "start: 2040-01-01T08:00:00 has no time zone"),
        ("start", "tomorrow", "start: expected an RFC 3339 time"),
        ("periods", [DAY, DAY], "periods[1].start: must not be before the end of the previous period"),
        ("periods", [DAY | {"end": DAY["start"]}], "periods[0].end: must be after its start"),
        ("periods", [DAY] * (limits.PERIODS + 1), "periods: has 65 entries; the limit is 64"),
        ("priority", limits.PRIORITY + 1, "priority: must be less than or equal to"),
    ],
    ids=lambda value: f"{value!s:.30}",
)
def test_a_faulty_request(path, value, message):
    assert refusal(read_request, changed(REQUEST, path, value)).startswith(f"req.yaml: {message}")


def test_the_limits_on_nodes_demands_and_templates():
    assert "the limit is 100,000" in refusal(read_topology, {"nodes": [{"id": "a"}] * (limits.NODES + 1)})
    resources = [f"r{n}" for n in range(limits.DEMANDS)]
    greedy = {"name": "f", "instance": dict.fromkeys(resources, 1), "per_user": dict.fromkeys(resources, LOAD)}
    assert "1 to 128 per_user entries" in refusal(read_request, changed(REQUEST, "functions.0", greedy))
    assert "the limit is 1,000" in refusal(parse_templates, dict.fromkeys(range(limits.TEMPLATES + 1)))


def test_every_faulty_request_of_a_list_is_reported():
    lines = refusal(parse_requests, [REQUEST, changed(REQUEST, "income", "x"), REQUEST]).splitlines()
    assert [line.split(":")[0] for line in lines] == ["[1].income", "[2].id"]


def test_a_perfect_correlation_is_allowed():
    assert read_request(REQUEST | {"resource_correlation": [[1] * 3] * 3})


def test_the_spelling_does_not_change_the_fingerprint():
    spelled = changed(REQUEST, "functions.0.instance.cpu", "1000m") | {"success_probability": "90 %", "priority": 0}
    assert read_request(spelled).fingerprint() == read_request(REQUEST).fingerprint()
    assert read_request(REQUEST | {"income": 11}).fingerprint() != read_request(REQUEST).fingerprint()


def test_a_hint_is_found_among_very_many_names():
    assert nearest("node-77777x", (f"node-{n}" for n in range(100_000))) == "did you mean 'node-77777'?"


@pytest.mark.parametrize(
    ("text", "dimension", "expected"),
    [
        ("250m", "cores", 0.25),
        ("512Mi", "size", 0.536870912),
        ("16G", "size", 16),
        ("16 gb", "size", 16),
        ("10G", "rate", 10),
        ("100 GbE", "rate", 100),
        ("125 MB/s", "rate", 1),
        ("2.5\u00a0Gbit/s", "rate", 2.5),
        ("250 µs", "delay", 0.25),
        ("99.999%", "fraction", 0.99999),
    ],
)
def test_a_quantity_is_converted_exactly(text, dimension, expected):
    assert quantity(text, dimension) == expected


def _paths(value, prefix=""):
    for key, item in value.items() if isinstance(value, dict) else enumerate(value):
        yield f"{prefix}{key}"
        if isinstance(item, dict | list):
            yield from _paths(item, f"{prefix}{key}.")


ANYTHING = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | st.text(st.characters(), max_size=8),
    lambda inner: (
        st.lists(inner, max_size=2) | st.dictionaries(st.text(st.characters(), max_size=3), inner, max_size=2)
    ),
    max_leaves=4,
)
PLACES = [(read_topology, TOPOLOGY, path) for path in _paths(TOPOLOGY)]
PLACES += [(read_request, REQUEST, path) for path in (*_paths(REQUEST), "start", "periods", "resource_correlation")]


@given(st.sampled_from(PLACES), ANYTHING)
def test_any_value_anywhere_is_accepted_or_refused_cleanly(place, value):
    read, document, path = place
    try:
        accepted = read(changed(document, path, value))
    except InputError as error:
        assert str(error).encode().startswith((b"net.yaml: ", b"req.yaml: "))
    else:
        assert read(accepted.document()) == accepted
