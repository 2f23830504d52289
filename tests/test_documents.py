"""Files as people save them."""

import gzip
import json

import pytest

from slicewright.documents import load_requests, load_templates, load_topology, read_document
from slicewright.model import limits
from slicewright.model.errors import InputError

NETWORK = """\
nodes:
  - {id: NO, capacity: {cpu: 250m, memory: 16 GiB}}
  - {id: Zürich}
  - {id: 7}
  - {id: 1.10}
links:
  - {source: NO, target: Zürich, bandwidth: 500 Mbps, delay_ms: 1e-3}
  - {source: "7", target: 1.10, bandwidth: 1}
max_impact_probability: 1%
"""
SAVED = {
    "byte-order mark": NETWORK.encode("utf-8-sig"),
    "UTF-16": NETWORK.encode("utf-16"),
    "UTF-16 without a mark": NETWORK.encode("utf-16-be"),
    "UTF-32": NETWORK.encode("utf-32"),
    "CRLF": NETWORK.replace("\n", "\r\n").encode(),
    "CR": NETWORK.replace("\n", "\r").encode(),
    "decomposed accent": NETWORK.replace("ü", "u\u0308", 1).encode(),
    "document markers": f"---\n{NETWORK}...\n".encode(),
    "editor's schema": f"$schema: topology.schema.json\n{NETWORK}".encode(),
    "gzip": gzip.compress(NETWORK.encode()),
}


@pytest.mark.parametrize("way", SAVED)
def test_a_topology_reads_the_same_however_it_was_saved(save, way):
    topology = load_topology(save("network.yaml", SAVED[way]))
    assert [node.id for node in topology.nodes] == ["NO", "Zürich", "7", "1.10"]
    assert topology.nodes[0].capacity == {"cpu": 0.25, "memory": 16 * 2**30 / 1e9}
    assert (topology.links[0].bandwidth, topology.links[0].delay_ms) == (0.5, 0.001)
    assert topology.max_impact_probability == 0.01


def test_a_heading_with_nothing_under_it_is_empty(save):
    topology = load_topology(save("network.yaml", "nodes:\n  - id: a\n    capacity:\nlinks:\n"))
    assert (topology.nodes[0].capacity, topology.links) == ({}, ())


def test_anchors_and_merges_share_fields(save):
    text = "nodes:\n  - &small {id: a, capacity: {cpu: 2}}\n  - {<<: *small, id: b}\n"
    assert [(n.id, n.capacity) for n in load_topology(save("n.yaml", text)).nodes] == [(i, {"cpu": 2}) for i in "ab"]


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("r.json", '[{"id": 1, "template": "hd-video"}, {"id": 2, "template": "sd-video"}]'),
        ("r.jsonl", '{"id": 1, "template": "hd-video"}\n\n{"id": 2, "template": "sd-video"}\n'),
        ("r.yaml", "id: 1\ntemplate: hd-video\n---\nid: 2\ntemplate: sd-video\n"),
        ("r.txt", "[{id: 1, template: hd-video}, {id: 2, template: sd-video}]"),
    ],
)
def test_several_requests_in_any_notation(save, name, text):
    assert [(request.id, request.income) for request in load_requests(save(name, text))] == [("1", 900), ("2", 1000)]


def test_a_template_may_start_from_an_earlier_one(save):
    text = "gold: {template: hd-video, income: 2000}\nplatinum: {template: gold, success_probability: 99.9%}\n"
    (request,) = load_requests(save("r.yaml", "{id: a, template: platinum}"), load_templates(save("t.yaml", text)))
    assert (request.income, request.success_probability, request.users.n) == (2000, 0.999, 300)


def _laughs():
    levels = [f"l{n}: &l{n} [{', '.join([f'*l{n - 1}'] * 10)}]" for n in range(1, 10)]
    return "\n".join(["l0: &l0 x", *levels])


DEEP = "[" * (limits.NESTING + 2) + "]" * (limits.NESTING + 2)
FAULTY = {
    "repeated YAML key": ("a.yaml", "a: 1\nb: 2\na: 3\n", "line 3: the key 'a' is repeated"),
    "repeated JSON key": ("a.json", '{"a": {"b": "}"},\n"b": 1,\n"a": 2}', "line 3: the key 'a' is repeated"),
    "trailing comma": ("a.json", '{"a": 1,\n}', "not valid JSON"),
    "open quote": ("a.yaml", 'a: "x\n', "not valid YAML"),
    "empty": ("a.yaml", "# nothing\n", "is empty"),
    "code page": ("a.yaml", "a: 1\nb: Zürich".encode("cp1252"), "line 2: byte 0xfc is not UTF-8"),
    "spreadsheet": ("a.xlsx", b"PK\x03\x04rest", "is a spreadsheet"),
    "cut gzip": ("a.gz", gzip.compress(b"a: 1")[:-6], "damaged gzip"),
    "endless number": ("a.json", "9" * 5000, "too many digits"),
    "alias bomb": ("a.yaml", _laughs(), "aliases expand to more than"),
    "alias of itself": ("a.yaml", "a: &a [*a]", "has no anchor before it"),
    "deep YAML": ("a.yaml", f"a: {DEEP}", "nested more than"),
    "deep JSON": ("a.json", DEEP, "nested more than"),
    "very deep JSON": ("a.json", "[" * 100_000, "nested more than"),
}


@pytest.mark.parametrize("fault", FAULTY)
def test_a_faulty_file_is_named_with_its_cause(save, fault):
    name, content, cause = FAULTY[fault]
    path = save(name, content)
    with pytest.raises(InputError) as caught:
        read_document(path)
    assert str(caught.value).startswith(f"{path}: ")
    assert cause in str(caught.value)


def test_a_repeated_key_does_not_reveal_its_neighbours(save):
    with pytest.raises(InputError) as caught:
        read_document(save("a.json", '{"token": "hunter2", "role": "a", "role": "b"}'))
    assert "hunter2" not in str(caught.value)


def test_a_gzip_file_may_not_unpack_beyond_the_limit(save, monkeypatch):
    monkeypatch.setattr(limits, "UNPACKED_BYTES", 100)
    with pytest.raises(InputError, match="unpacks to more than 100 bytes"):
        read_document(save("a.json.gz", gzip.compress(json.dumps([0] * 100).encode())))


def test_a_missing_file_and_a_folder_cannot_be_read(tmp_path):
    for path in (tmp_path / "absent.yaml", tmp_path):
        with pytest.raises(InputError, match="cannot be read"):
            read_document(path)


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("a.yaml", "nodes:\n\t- id: a\n", "line 2: .*indent with spaces"),
        ("a.yaml", "```yaml\nnodes: []\n```\n", "line 1: .*Markdown"),
        ("a.yaml", "name:\xa0a\nnodes: []\n", "line 2: .*no-break space"),
        ("a.yaml", "name:\nnodes: [{id: a}]\n", "name: has no value"),
        ("a.json", '```json\n{"nodes": []}\n```\n', "line 1, .*Markdown"),
        ("a.json", '{"nodes": [],\n}', "remove the comma"),
        ("a.json", '{"nodes": [1, ]}', "remove the comma"),
        ("a.json", '// mine\n{"nodes": []}', "line 1, .*JSON has no comments"),
        ("a.json", "{“nodes”: []}", "straight double quotes"),
        ("a.json", '{"nodes": }', "Expecting value$"),
    ],
)
def test_a_slip_of_the_editor_is_named(save, name, text, message):
    with pytest.raises(InputError, match=message):
        load_topology(save(name, text))
