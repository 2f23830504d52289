"""The commands that work on files."""

import json
import re
import subprocess
import sys

import jsonschema_rs
import pytest

from slicewright.documents import load_topology, read_document
from slicewright.formats.kinds import detect_kind
from slicewright.formats.series.reader import read_series
from slicewright_producer.validation.schemas import schema_of
from tests.support import EXAMPLES, ROOT, run_cli

IMPORT = EXAMPLES / "import"
SECRET = "s3cret-s3cret-s3cret"
PERIOD = "{start: 2040-01-01T08:00:00Z, end: 2040-01-01T20:00:00+01:00, users: {distribution: fixed, count: 1e3}}"
GOOD = {
    "topology": "nodes: [{id: 1, capacity: {memory: 16 GiB, cpu: 250m}, drained: no}]\nlinks:",
    "requests": f"- {{id: 1, template: hd-video, success_probability: 99.9%, periods: [{PERIOD}]}}",
    "templates": "gold: {template: hd-video, income: 2e3}",
    "telemetry": "samples: [{node: 1, resource: memory, value: 512 MiB}]",
    "mapping": "series: [{name: load, node: '{host}', resource: cpu, scale: 1e-3}]\naliases: {web: 1}",
    "defaults": "link: {bandwidth: 10G}\nrules: [{match: {Internal: 0}, node: {capacity: {}}}]",
    "tokens": f"- {{token: {SECRET}, role: admin}}",
}
BAD = [
    ("topology", {"nodes": [{"id": "a", "capacty": {}}]}),
    ("topology", {"nodes": [{"id": "a", "position": {"latitude": 91, "longitude": 0}}]}),
    ("topology", {"nodes": [{"id": "a"}], "links": [{"source": "a", "target": "b", "bandwidth": "5 ms"}]}),
    ("requests", {"id": "a"}),
    ("requests", [{"template": "hd-video"}]),
    ("requests", {"id": "a", "template": "hd-video", "success_probability": 1}),
    ("requests", {"id": "a", "template": "hd-video", "users": {"count": 5}}),
    ("templates", {"gold": {"income": 1}}),
    ("tokens", [{"token": SECRET, "role": "king"}]),
]


def test_the_example_imports_alike_from_graphml_and_csv_and_fits_its_telemetry(tmp_path):
    defaults = ("--defaults", IMPORT / "defaults.yaml")
    drawn = run_cli("topology", "import", IMPORT / "metro.graphml", *defaults, "-o", tmp_path / "metro.yaml")
    listed = run_cli("topology", "import", IMPORT / "links.csv", IMPORT / "nodes.csv", *defaults, "--json")
    assert "filled in" in drawn.stderr
    assert json.loads(listed.stdout) == read_document(tmp_path / "metro.yaml")
    topology = load_topology(tmp_path / "metro.yaml")
    names = {f"{node.id}/{resource}" for node in topology.nodes for resource in node.capacity}
    names |= {"->".join(hop) for link in topology.links for hop in link.directions()}
    assert {series.name for series in read_series(IMPORT / "load.csv").series} <= names


def test_a_generated_topology_can_be_piped_to_validate():
    generated = run_cli("topology", "generate", "--pods", 8, "--radios", 4, "--seed", 3)
    checked = run_cli("topology", "validate", "-", input=generated.stdout)
    assert (checked.returncode, checked.stdout) == (0, "-: valid topology (nodes: 98, links: 112)\n")


def test_validate_detects_every_kind(save):
    files = {kind: save(f"{index}.yaml", text) for index, (kind, text) in enumerate(GOOD.items())}
    files |= {"series": IMPORT / "load.csv", "graph": IMPORT / "metro.graphml"}
    done = run_cli("validate", *files.values(), "--json")
    assert done.returncode == 0, done.stderr
    assert [result["kind"] for result in json.loads(done.stdout)["files"]] == list(files)
    assert SECRET not in done.stdout + done.stderr


@pytest.mark.parametrize(
    ("name", "text", "kind"),
    [
        ("a.csv", "source,target\na,b\n", "graph"),
        ("a.csv", "time,source,target,value\n1,a,b,1\n", "series"),
        ("a.txt", "Title: load\ntime;a\n1;1\n", "series"),
        ("a.json", '{"directed": false, "nodes": [], "links": []}', "graph"),
        ("a.json", '{"status": "success", "data": {"result": []}}', "series"),
        ("a.yaml", "id: a\ntemplate: x\nlinks: []\n", "requests"),
        ("a.yaml", "node: []\nlinks: []\n", "topology"),
    ],
)
def test_kinds_that_look_alike(save, name, text, kind):
    assert detect_kind(save(name, text)) == kind


def test_validate_reports_every_faulty_file_and_no_secret(save):
    files = [
        save("net.yaml", "nodes: [{id: a, capacity: {cpu: -1}}]"),
        EXAMPLES / "requests-types.json",
        save("a.yaml", f"- {{token: *{SECRET}, role: admin}}"),
        save("b.yaml", f"- {SECRET}"),
    ]
    done = run_cli("validate", *files)
    assert done.returncode == 2
    assert done.stdout.endswith("valid requests (requests: 3)\n")
    assert "net.yaml: nodes[0].capacity.cpu: must be greater" in done.stderr
    assert done.stderr.count("error: ") == 3
    assert SECRET not in done.stderr


@pytest.mark.parametrize("kind", GOOD)
def test_a_schema_accepts_what_we_accept(save, kind):
    schema = schema_of(kind)
    jsonschema_rs.meta.validate(schema)
    jsonschema_rs.validate(schema, read_document(save("file.yaml", GOOD[kind])))


@pytest.mark.parametrize(("kind", "document"), BAD)
def test_a_schema_refuses_mistakes(kind, document):
    assert not jsonschema_rs.is_valid(schema_of(kind), document)


def test_the_printed_schemas_accept_the_examples():
    for kind, pattern in (("topology", "fat-tree-*.json"), ("requests", "requests-*.json")):
        validator = jsonschema_rs.validator_for(json.loads(run_cli("schema", kind).stdout))
        for path in EXAMPLES.glob(pattern):
            validator.validate(read_document(path))


def test_checking_and_importing_a_topology_need_no_numerical_stack():
    modules = "slicewright_producer.cli.topology_files, slicewright_producer.validation.checks"
    script = f"import sys, {modules}; sys.exit(bool({{'numpy', 'networkx'}} & sys.modules.keys()))"
    assert subprocess.run([sys.executable, "-c", script]).returncode == 0


def test_a_name_that_the_terminal_cannot_show_is_escaped(save):
    done = run_cli("validate", save("zürich.yaml", GOOD["topology"]), env={"PYTHONIOENCODING": "ascii"})
    assert done.returncode == 0
    assert "z\\xfcrich.yaml: valid topology" in done.stdout


def test_every_example_in_the_reference_is_valid(save):
    blocks = re.findall(r"```yaml\n(.*?)```", (ROOT / "docs" / "formats.md").read_text(encoding="utf-8"), re.DOTALL)
    files = [save(f"{index}.yaml", block) for index, block in enumerate(blocks)]
    checked = json.loads(run_cli("validate", *files, "--json").stdout)["files"]
    assert [(result["kind"], result["valid"]) for result in checked] == [
        (kind, True) for kind in ("topology", "requests", "requests", "requests", "templates", "defaults")
    ]
    assert json.loads(run_cli("plan", files[0], files[1], "--json").stdout)["plans"][0]["status"] == "accepted"


@pytest.mark.parametrize("command", ["validate", "schema", "topology import", "topology generate", "topology validate"])
def test_help_has_an_example(command):
    assert f"Example: slicewright {command} " in run_cli(*command.split(), "--help").stdout
