"""Networks as operators keep them: nothing is misread, and what is doubtful is said."""

import json
import re

import pytest
import yaml
from openpyxl import Workbook

import slicewright
from slicewright.formats.networks.convert import to_topology
from slicewright.formats.networks.defaults import Defaults
from slicewright.formats.networks.reader import read_graph
from slicewright.formats.networks.speeds import speed_in
from slicewright.formats.tables import Columns
from slicewright.model.errors import InputError
from slicewright.model.resource_names import likely_spelling
from tests.support import run_cli


@pytest.fixture
def load(save):
    def imported(*texts, columns=(), **options):
        paths = [save(f"net{index}", text) for index, text in enumerate(texts)]
        graph = read_graph(paths, columns=Columns.parse(columns))
        topology, notes = to_topology(graph, Defaults(link={"bandwidth": 7}), **options)
        return topology, "\n".join(notes)

    return imported


def links(topology):
    return [(link.bandwidth, link.delay_ms, link.drained) for link in topology.links]


@pytest.mark.parametrize(
    ("headers", "cells"),
    [
        ("speed,speed unit,length,length unit", "100,Mbps,800,m"),
        ("Unit of speed,Speed,length_uom,Distance", "Megabits per second,100,Meters,800"),
        ("Speed,Unit,Length,Unit", "100,MBit/s,80000,cm"),
        ("capacity,units,delay,delayUnit", "100,M,4000,ns"),
        ("speed,speed unit,length_meters", "100 Mbps,Mbit/s,800"),
        ("Speed MB/s,length (M)", "12.5,800\nTotal,,12.5,800"),
        ("bandwidth_kbps,capacity,latency (µs)", "100000,0.1,4"),
    ],
)
def test_a_unit_beside_its_number_counts(load, headers, cells):
    assert links(load(f"from,to,{headers}\na,b,{cells}\n", bandwidth_unit="Gbps")[0]) == [(0.1, 0.004, False)]


def test_a_header_in_capitals_keeps_its_unit(load):
    assert load("NAME,MEMORY (MIB)\n,MiB\na,1024\n")[0].nodes[0].capacity == {"memory": 1.073741824}


def test_units_beside_the_amounts_of_nodes(load):
    nodes = [{"id": "a", "memory": {"value": 512, "unit": "MB"}, "disk": 2, "diskUnit": "TB", "cpu": 4, "unit": "U12"}]
    (node,) = load(json.dumps({"nodes": nodes}))[0].nodes
    assert (node.capacity, node.labels) == ({"memory": 0.512, "storage": 2000, "cpu": 4}, {"unit": "U12"})


@pytest.mark.parametrize(
    ("label", "expected"),
    [
        *{"<= 10 Mbps": 0.01, "STM-64x4": 39.81312, "4x1 Gbps + 2x STM-1": 4.31104, "dual 10GE": 20}.items(),
        *{"OC-192 (10G)": 9.95328, "STM-1/STM-4": 0.15552, "1000BASE-LX": 1, "100 MB/s": 0.8}.items(),
        *(
            (text, None)
            for text in ("n x 10G", "10G shared by 4", "half of 10G", "10G/2", "2x2x10G", "1.000 Mbps", "5G")
        ),
        *((text, None) for text in ("1G, planned upgrade to 10G", "10G + 10G planned", "1G 10G", "10G + dark fibre")),
    ],
)
def test_a_label_is_understood_whole_or_not_at_all(label, expected):
    assert speed_in(label) == pytest.approx(expected)


def test_a_vague_label_is_not_replaced_by_a_part_of_it(load):
    topology, notes = load("from,to,LinkLabel,LinkType\na,b,a third of an OC-192,OC-192\n")
    assert topology.links[0].bandwidth == 7
    assert "only partly understood" in notes


@pytest.mark.parametrize(
    ("header", "cell", "drained"),
    [
        *(("Status", cell, True) for cell in ("Planned", "under_construction", "Ready,SchedulingDisabled", "NotReady")),
        *(("Status", cell, False) for cell in ("Active", "In service", "", "amber")),
        ("operState", "admin down", True),
        ("enabled", "no", True),
        ("planned", "no", False),
        ("State", "Ohio", False),
    ],
)
def test_what_is_not_in_service_is_drained(load, header, cell, drained):
    topology, notes = load(f'id,{header}\na,"{cell}"\nb,\n', f'from,to,{header}\na,b,"{cell}"\n')
    assert (topology.nodes[0].drained, topology.links[0].drained) == (drained, drained)
    assert ("taken as in service" in notes) == (cell == "amber")


def test_a_planned_link_adds_nothing_to_its_parallel_one(load):
    assert links(load("from,to,label\na,b,1G\na,b,10G (planned)\n")[0]) == [(1, 0, False)]


@pytest.mark.parametrize(
    ("texts", "note"),
    [
        (["name,cpu,memory\na,16,65536\n"], r"looks like MiB; .*'memory \(MiB\)'"),
        (["name,cpu,memory\na,16,65536000\n"], "looks like KiB"),
        (["name,cpu,memory\na,8000,32\n"], "looks like millicores"),
        (["name,Total RAM\na,64\n"], "an amount that is not read.*Total RAM"),
        (["id,lat,lon\na,0,0\n"], "stand for an unknown place"),
        (["from,to,speed\na,b,10000\n"], "looks like Mbps"),
        (["id,lat,lon\na,50,8\nb,50,8.01\n", "from,to,length\na,b,800\n"], "contradicts the coordinates.*line 2"),
        (["id,lat,lon\na,50,8\nb,40,8\n", "from,to,length\na,b,100\n"], "contradicts the coordinates"),
        (["id,lat,lon\na,50,8\nb,40,8\n", "from,to,delay\na,b,0.006\n"], "less than light needs"),
    ],
)
def test_an_implausible_amount_is_questioned(load, texts, note):
    assert re.search(note, load(*texts)[1])


def test_plausible_amounts_are_not(load):
    notes = load("id,cpu,ram,lat,lon\na,64,4096,50,8\nb,1,0.5,51,8\n", "from,to,speed,length\na,b,400G,160\n")[1]
    assert notes == "links whose delay is derived from their length in km, at 200 km per ms: 1"


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("from,to,speed,capacity\na,b,10,4\n", "speed = 10 and capacity = 4 both give bandwidth"),
        ("from,to,speed,speed unit\na,b,10 Gbps,Mbps\n", "but the unit beside it is 'Mbps'"),
        ("from,to,length,length unit\na,b,10,leagues\n", "the unit 'leagues' does not fit"),
        ("id,memory (GB)\n,MB\na,1\n", "line 2: .*is in 'GB', but the unit beside it is 'MB'"),
        ("id,drained\na,maybe\n", "expected true or false"),
        ("id,memory\na,68719476736\n", "if it is in bytes"),
        ("graph [ node [ id 1 cpu 2 cpu 4 ] ]", "disagree"),
        ("name: lab\ntopology:\n  nodes:\n    a: {kind: linux}\n", "looks like a containerlab topology.*yq"),
        ('{"ietf-network:networks": {"network": []}}', "looks like an RFC 8345.*jq"),
        ("id,termination_a_type,termination_a_id\n1,dcim.interface,4\n", "NetBox's cables, but names no devices"),
        ('{"apiVersion": "v1", "kind": "List", "items": [{"kind": "Pod"}]}', "Kubernetes 'Pod', not a Node"),
        ("?SNDlib native format; type: model; version: 1.0\n", "is an SNDlib model"),
        ("NODES (\n a\n)\nLINKS (\n L ( a ) 1\n)\n", "line 5: not valid SNDlib"),
        ("NODES (\n a\n", "never closed"),
    ],
    ids=lambda value: f"{value:.25}",
)
def test_what_cannot_be_read_is_named(load, text, message):
    with pytest.raises(InputError, match=message):
        load(text)


@pytest.mark.parametrize(
    "ends", ["Device A,Termination A,Device B,Termination B", "side_a_device,side_a_name,side_b_device,side_b_type"]
)
def test_netbox_exports(load, ends):
    devices = (
        "Name,Status,Site,Role,ID\na,Active,Mill,Leaf,1\nb,Active,Quay,Leaf,2\nc,Staged,Quay,Leaf,3\n,Active,Mill,,4\n"
    )
    cables = f"""ID,{ends},Site A,Site B,Status,Type,Length,Length unit
        1,a,e1,b,e1,Mill,Quay,Connected,CAT6,800.00,Meters
        2,b,e2,c,e1,Quay,Quay,Planned,CAT6,4,Kilometers
        3,a,PSU1,b,Outlet 4,Mill,Quay,Connected,Power,,
        4,a,e9,,Termination Z,Mill,,Connected,,,
        """
    topology, notes = load(cables, devices)
    assert {node.id: node.drained for node in topology.nodes} == {"a": False, "b": False, "c": True}
    assert links(topology) == [(7, 0.004, False), (7, 0.02, True)]
    assert notes.count("left out: 1") == 3


@pytest.mark.parametrize("dump", [json.dumps, yaml.safe_dump])
def test_kubernetes_nodes(load, dump):
    def node(name, spec=None, **status):
        return {"kind": "Node", "metadata": {"name": name, "labels": {"role/edge": ""}}, "spec": spec, "status": status}

    amounts = {"cpu": "7910m", "memory": "30Gi", "ephemeral-storage": "5e10", "pods": "110", "hugepages-2Mi": "0"}
    items = [
        node("a", allocatable=amounts | {"amd.com/gpu": "2", "x.io/vf": "1k"}, capacity={"cpu": "8"}),
        node("b", {"unschedulable": True}),
        node("c", conditions=[{"type": "Ready", "status": "Unknown"}]),
        node("d", {"taints": [{"key": "control-plane", "effect": "NoSchedule"}]}),
        node("e", {"taints": [{"key": "spot", "effect": "PreferNoSchedule"}]}),
    ]
    topology, _ = load("from,to\na,b\n", dump({"apiVersion": "v1", "kind": "List", "items": items}))
    devices = {"gpu": 2, "x.io/vf": 1000}
    assert topology.nodes[0].capacity == {"cpu": 7.91, "memory": 32.21225472, "storage": 50, "pods": 110} | devices
    assert topology.nodes[0].labels == {"role/edge": ""}
    assert [node.drained for node in topology.nodes] == [False, True, True, True, False]


def test_pods_of_others_are_taken_off_a_kubernetes_nodes_limit(load):
    def node(name, hostname, **allocatable):
        metadata = {"name": name, "labels": {"kubernetes.io/hostname": hostname}}
        return {"kind": "Node", "metadata": metadata, "status": {"allocatable": allocatable}}

    def pod(host, phase="Running", labels=None):
        return {"kind": "Pod", "metadata": {"labels": labels}, "spec": {"nodeName": host}, "status": {"phase": phase}}

    nodes = [node("a", "b", pods="110"), node("b", "x", pods="1"), node("c", "c")]
    pods = [*map(pod, "aabbcz"), pod(None), pod("a", "Succeeded"), pod("a", labels={"slicewright/slice": "s"})]
    topology, notes = load("from,to\na,b\n", json.dumps({"apiVersion": "v1", "kind": "List", "items": pods + nodes}))
    assert [each.capacity for each in topology.nodes] == [{"pods": 108}, {"pods": 0}, {}]
    assert "`pods`: 5" in notes and "'b' is also another node's hostname" in notes


SNDLIB_NATIVE = """?SNDlib native format; type: network; version: 1.0
# network made-up
NODES (
  a ( 0.00 0.00 )
  b ( 9.00 0.00 )
  c ( -9.00 0.00 )
)
LINKS (
  L1 ( a b ) 2500.00 0.00 3.00 0.00 ( 40000.00 12.00 )
  L2 ( a c ) 0.00 0.00 0.00 0.00 ( )
)
DEMANDS ()
ADMISSIBLE_PATHS (
  D1 (
    P_0 ( L1 )
  )
)
"""
SNDLIB_XML = """<network xmlns="http://sndlib.zib.de/network" version="1.0"><networkStructure>
<nodes coordinatesType="geographical">
<node id="a"><coordinates><x>0</x><y>0</y></coordinates></node>
<node id="b"><coordinates><x>9</x><y>0</y></coordinates></node>
<node id="c"><coordinates><x>-9.00</x><y>0</y></coordinates></node></nodes><links>
<link id="L1"><source>a</source><target>b</target>
<preInstalledModule><capacity>2500.00</capacity><cost>0</cost></preInstalledModule></link>
<link id="L2"><source>a</source><target>c</target>
<additionalModules><addModule><capacity>40000</capacity><cost>12</cost></addModule></additionalModules></link>
</links></networkStructure></network>"""


@pytest.mark.parametrize("text", [SNDLIB_NATIVE, SNDLIB_XML], ids=["native", "XML"])
def test_sndlib(load, text):
    topology, notes = load(text)
    assert links(topology) == [(2.5, 5.0038, False), (0, 5.0038, True)]
    assert "read as Mbps" in notes
    assert load(text, bandwidth_unit="kbps")[0].links[0].bandwidth == 0.0025
    drawn = text.replace("2500.00", "0").replace("-9.00", "283").replace("geographical", "pixel")
    assert links(load(drawn)[0]) == [(7, 0, False)] * 2


def test_chosen_columns_displace_other_spellings_and_keep_their_units(load):
    nodes, table = (
        "Code,Name,RAM\nx,Mill,512\ny,Quay,\n",
        "Von,Nach,speed,speed unit,CIR,CIR unit\nx,y,10,Gbps,200,Mbps\n",
    )
    columns = ["id=Code", "memory[MB]=RAM", "source=Von", "target=Nach", "bandwidth=CIR"]
    topology, _ = load(nodes, table, columns=columns)
    assert (topology.nodes[0].capacity, links(topology)) == ({"memory": 0.512}, [(0.2, 0, False)])
    gml = "graph [ node [ id 0 ] node [ id 1 ] edge [ source 0 target 1 weight 40 speed 10 ] ]"
    assert load(gml, columns=["bandwidth[Mbps]=weight"])[0].links[0].bandwidth == 0.04
    for option, message in (("bandwith=CIR", "did you mean 'bandwidth'"), ("delay=Lag", "no single column is 'Lag'")):
        with pytest.raises(InputError, match=message):
            load(nodes, table, columns=[option])


def test_a_workbook_of_nodes_and_links(tmp_path):
    book, path = Workbook(), tmp_path / "sites.xlsx"
    book.active.append(["Read me first"])
    sheets = {
        "Links": [["From", "To", "Speed (Mbps)"], ["a", "b", 100]],
        "People": [["Name", "Phone"], ["Ada", 1]],
        "Sites": [["ID", "Name", "CPU"], [1, "a", 1.125], [2, "b", 4]],
    }
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(path)
    topology = json.loads(run_cli("topology", "import", path, "--json").stdout)
    assert {node["id"]: node["capacity"]["cpu"] for node in topology["nodes"]} == {"a": 1.125, "b": 4}
    assert topology["links"] == [{"source": "a", "target": "b", "bandwidth": 0.1}]
    assert "valid graph (nodes: 2, links: 1)" in run_cli("validate", path).stdout


def test_another_spelling_of_a_resource_is_pointed_at(save):
    topology = {"nodes": [{"id": "a", "capacity": {"ram": 4, "wireless": 1000}}]}
    function = {"name": "f", "instance": {"memory": 1}, "per_user": {"memory": {"mean": 0.1, "std": 0}}}
    users = {"distribution": "fixed", "count": 1}
    request = {"id": "r", "income": 9, "success_probability": 0.9, "users": users, "functions": [function]}
    assert "No node has memory, but some have 'ram'" in slicewright.plan(topology, request).plans[0].reason.message
    files = save("net.json", json.dumps(topology)), save("asked.json", json.dumps(request))
    of_topology, of_request = (
        file["notes"] for file in json.loads(run_cli("validate", *files, "--json").stdout)["files"]
    )
    assert "did you mean 'memory'?" in of_topology[0]
    assert "looks like Mbps" in of_topology[1]
    assert of_request == ["no node has 'memory', but some have 'ram'; spell it alike in both files"]


@pytest.mark.parametrize(
    ("asked", "offered", "expected"),
    [("cpu", "vCPUs", True), ("memory", "memroy", True), ("gpu", "cpu", False), ("gpu-a100", "gpu-a10", False)],
)
def test_likely_spellings(asked, offered, expected):
    assert (likely_spelling(asked, [offered]) == offered) == expected
