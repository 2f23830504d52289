"""Which series is the load of which resource."""

import pytest

from slicewright.formats.series.mapping import load_mapping
from slicewright.model.booking import link_key, node_key
from slicewright.model.errors import InputError
from tests.support import EXAMPLES

CPU = "node: a, resource: cpu"


@pytest.fixture
def mapping(tmp_path):
    def load(*rules):
        (path := tmp_path / "mapping.yaml").write_text("series:\n" + "".join(f"  - {{{rule}}}\n" for rule in rules))
        return load_mapping(path)

    return load


@pytest.mark.parametrize(
    ("file", "name", "labels", "key", "factor"),
    [
        ("node-exporter", "background:cpu_cores", {"instance": "edge0.example.net:9100"}, node_key("edge-0", "cpu"), 1),
        ("node-exporter", "background:memory_bytes", {"instance": "n1:9100"}, node_key("n1", "memory"), 1e-9),
        ("snmp", "background:sent_bytes", {"instance": "192.0.2.10", "ifAlias": "to r"}, link_key("edge-0", "r"), 8e-9),
        (
            "snmp",
            "background:received_bytes",
            {"instance": "s", "ifAlias": "to r (unmanaged)"},
            link_key("r", "s"),
            8e-9,
        ),
    ],
)
def test_shipped_mappings_place_their_recorded_series(file, name, labels, key, factor):
    target = load_mapping(EXAMPLES / "mappings" / f"{file}.yaml").place(name, {"__name__": name, **labels})
    assert (target.key, target.factor(capacity=10)) == (key, pytest.approx(factor))


@pytest.mark.parametrize(
    ("selection", "placed"),
    [
        ("name: load", True),
        ("name: 'lo*'", True),
        ("name: loa", False),
        ("""query: 'load{job="x", zone!~"w.*"}'""", True),
        ("""query: 'load{job!="x"}'""", False),
        ("query: 'rate(load[5m])'", False),  # The raw counter is not its rate.
        ("match: {zone: 'e.*'}", True),
        ("match: {zone: e}", False),
    ],
)
def test_a_rule_selects_pushed_series(mapping, selection, placed):
    target = mapping(f"{selection}, {CPU}").place("load", {"__name__": "load", "job": "x", "zone": "east"})
    assert (target is not None) == placed


def test_the_first_rule_whose_labels_are_present_wins(mapping):
    rules = mapping("node: '{node}', resource: cpu, unit: '%'", "node: '{host}', resource: cpu, scale: 2")
    assert rules.place("x", {"node": "n", "instance": "h:1"}).factor(capacity=8) == 0.08
    assert rules.place("x", {"instance": "h:1"}) == (node_key("h", "cpu"), None, 2)
    assert rules.place("x", {}) is None


@pytest.mark.parametrize(
    ("rule", "message"),
    [
        ("node: a", "resource: is required with node"),
        (f"{CPU}, target: b", "node: give either"),
        (f"{CPU}, unit: Mbit/s", "unit: cpu is not measured in Mbit/s"),
        (f"{CPU}, unit: furlongs", "unit: unknown unit"),
        (f"{CPU}, scale: 0", "scale: "),
        (f"{CPU}, match: {{job: '('}}", "match.job: is not a regular expression"),
        (f"{CPU}, querry: up", "querry: unknown field; did you mean 'query'"),
    ],
)
def test_a_faulty_rule_names_its_file_and_field(mapping, rule, message):
    with pytest.raises(InputError, match=rf"mapping.yaml: series\[0\].{message}"):
        mapping(rule)
