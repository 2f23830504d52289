"""Which sheets, columns and cells of an inventory are which nodes and links."""

import pytest
from openpyxl import Workbook

from slicewright.formats.networks.convert import to_topology
from slicewright.formats.networks.defaults import Defaults
from slicewright.formats.networks.reader import read_graph
from slicewright.formats.tables import Columns
from slicewright.model.errors import InputError

SPANS = "Node A,Node Z,Distance (km)\nAsh,Elm,20\nElm,Oak,40"
CABLES = "Device A,Termination A,Device B,Termination B"


def imported(paths, columns=()):
    graph = read_graph(paths, columns=Columns.parse(columns))
    topology, notes = to_topology(graph, Defaults(link={"bandwidth": 7}))
    return topology, "\n".join(notes)


def ids(topology):
    return [node.id for node in topology.nodes]


def hops(topology):
    return [f"{link.source}~{link.target}" for link in topology.links]


@pytest.fixture
def load(save):
    return lambda *texts, columns=(): imported([save(f"t{n}.csv", text) for n, text in enumerate(texts)], columns)


@pytest.fixture
def book(tmp_path):
    def write(sheets):
        workbook = Workbook()
        for title, text in sheets.items():
            sheet = workbook.create_sheet(title)
            for line in text.split("\n"):
                sheet.append(line.split(","))
        workbook.save(path := tmp_path / "net.xlsx")
        return path

    return write


@pytest.mark.parametrize(
    ("title", "rows"),
    [
        ("Traffic 2041", "Node A,Node Z,Distance (km)\nAsh,Oak,60"),
        ("Eqpt", "Node A,Node Z,amp type\nAsh,Elm,low"),
        ("Roadms", "Node A,Node Z,target power\nAsh,Elm,-20"),
        ("Sheet3", "Demand ID,From,To,Bandwidth\n1,Ash,Oak,100G"),
        ("Amplifiers", "Site,Gain\nElm,17"),
        ("Services", "ID,Site,Price\n1,Elm,17"),
    ],
)
@pytest.mark.parametrize("spans", ["Links", "Sheet2"])
def test_other_sheets_are_left_out(book, spans, title, rows):
    topology, notes = imported([book({title: rows, "Nodes": "City\nAsh\nElm\nOak", spans: SPANS})])
    assert [(link.bandwidth, link.delay_ms) for link in topology.links] == [(7, 0.1), (7, 0.2)]
    assert ids(topology) == ["Ash", "Elm", "Oak"] and f"#{title}: does not seem" in notes


def test_links_may_be_spread_over_sheets(book):
    topology, notes = imported([book({"North": "From,To\na,b", "South": "From,To\nb,c"})])
    assert hops(topology) == ["a~b", "b~c"] and "several sheets" in notes


@pytest.mark.parametrize("title", ["Links", "Core"])
def test_a_sheet_that_reaches_further_nodes_lists_links(book, title):
    path = book({"Nodes": "id\na\nb\nc", title: "From,To\na,b", "Access": "From,To,Speed\nb,c,1G"})
    assert hops(imported([path])[0]) == ["a~b", "b~c"]


@pytest.mark.parametrize("title", ["Routes", "Paths", "Interfaces"])
def test_the_only_sheet_with_two_ends_lists_links_unless_another_file_does(book, save, title):
    path = book({"Nodes": "id\na\nb\nc", title: "From,To\na,c"})
    assert hops(imported([path])[0]) == ["a~c"]
    assert hops(imported([path, save("links.csv", "from,to\na,b")])[0]) == ["a~b"]


@pytest.mark.parametrize("title", ["Equipment", "Customers"])
def test_a_sheet_that_lists_the_ends_of_links_is_read_whatever_its_title(book, title):
    topology, _ = imported([book({"Sites": "id,cpu\na,1", title: "id,cpu\nb,2", "Links": "From,To\na,b"})])
    assert [node.capacity for node in topology.nodes] == [{"cpu": 1}, {"cpu": 2}]


def test_a_doubt_about_sheets_is_settled_by_naming_them(book):
    path = book({"One": SPANS, "Two": "From,To,Speed\nAsh,Oak,1G", "Orders": "From,To\nOak,Yew"})
    with pytest.raises(InputError, match=r"cannot tell which.*#One"):
        imported([path])
    assert hops(imported([f"{path}#Two", f"{path}#Orders"])[0]) == ["Ash~Oak", "Oak~Yew"]


@pytest.mark.parametrize(
    "header", ["Device A,Site A,Device B,Site B", "source,source_site,target,target_site", "from,Site,to,Site"]
)
@pytest.mark.parametrize("devices", [(), ("Name,Site\nr1,East\nr1,West\nx,West",)])
def test_a_name_at_two_sites_is_two_nodes(load, header, devices):
    topology, notes = load(f"{header}\nr1,East,r1,West\nx,West,r1,WEST", *devices)
    assert hops(topology) == ["r1@East~r1@West", "x~r1@West"] and "several sites" in notes


def test_a_link_must_say_which_site_it_means(load):
    with pytest.raises(InputError, match=r"t1.csv: line 2: .*'East' and at 'West'"):
        load("Name,Site\nr1,East\nr1,West\nx,West", "from,to\nx,r1")


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        (f'{CABLES}\ns,1,"a,b","1,1"', ["s~a", "s~b"]),
        (f'{CABLES}\n"a, b","1, 1",s,1', ["a~s", "b~s"]),
        (f'{CABLES}\n"s,s","1,2","a,a","1,2"', ["s~a"]),
        (f'{CABLES}\n"s,t","1,1","a,b","1,1"', ["s~a", "t~b"]),
        (f'{CABLES}\ns,1,"Mill, east",1', ["s~Mill, east"]),
        (f'{CABLES}\n"x, y, z",1,"a,b","1,1"', ["x, y, z~a", "x, y, z~b"]),
        ("from,to\ns,a;b\na,b", ["s~a", "s~b", "a~b"]),
        ('from,to\ns,"Washington, DC"', ["s~Washington, DC"]),
        ('from,to,transport\ns,"Washington, DC","fibre, leased"', ["s~Washington, DC"]),
        ('from,to,ports\ns,"Washington, DC","1,2"', ["s~Washington, DC"]),
        ('from,to,PortB\ns,"a,b","1,2"', ["s~a", "s~b"]),
    ],
)
def test_several_nodes_at_one_end_get_a_link_each(load, text, expected):
    assert hops(load(text)[0]) == expected


def test_the_legs_of_a_cable_share_its_speed_and_keep_their_sites(load):
    topology, _ = load(f'{CABLES},Site A,Site B,Speed\ns,1,"a,a","1,1",X,"X,Y",100G')
    assert [(link.target, link.bandwidth) for link in topology.links] == [("a@X", 50), ("a@Y", 50)]


@pytest.mark.parametrize("cell", ["#DIV/0!", "#N/A", "#VALUE!", "#REF!", "#NAME?", "#NV", "#¡VALOR!", "Err:502"])
def test_a_failed_formula_is_named(load, cell):
    for text in ("id,cpu\na,{}", "id,cpu\n{},4", "from,to,speed\na,b,{}", "from,to,speed,speed unit\na,b,1,{}"):
        with pytest.raises(InputError, match=r"line 2: .* is a formula that failed"):
            load(text.format(cell))
    assert f"line 2: status: {cell}" in load(f"id,status\na,{cell}")[1]


@pytest.mark.parametrize("other", ["SÜD TOR", "Süd\xa0Tor", "Su\u0308d Tor", "Süd  Tor", "Sü\u200bd Tor"])
@pytest.mark.parametrize("nodes", [(), ("id,name\n1,a\n2,Süd Tor\n3,b",)])
def test_spellings_of_a_name_are_one_node(load, other, nodes):
    topology, notes = load(f"from,to\na,Süd Tor\n{other},b", *nodes)
    assert hops(topology) == ["a~Süd Tor", "Süd Tor~b"] and ("only in case" in notes) == other.isupper()


@pytest.mark.parametrize("texts", [("from,to\na,A",), ("id\na\nA", "from,to\na,A")])
def test_names_in_two_cases_stay_apart_where_the_file_says_so(load, texts):
    topology, notes = load(*texts)
    assert ids(topology) == ["a", "A"] and "differ only in case" in notes


def test_a_header_with_a_decomposed_accent_is_known(load):
    assert load("von,nach,Kapazita\u0308t\na,b,3G")[0].links[0].bandwidth == 3


def test_repeated_columns_give_one_value(load):
    text = "from,to,length,speed,note,length,speed,note\na,b,20,1G,x,,1000M,y\nb,c,,1G,,40,,\nc,d,20,1G,,60,1G,"
    topology, notes = load(text)
    assert [(link.bandwidth, link.delay_ms) for link in topology.links] == [(1, 0.1), (1, 0.2), (1, 0.3)]
    assert "the longer is used: 1" in notes and "not read" not in notes


@pytest.mark.parametrize(
    ("text", "columns"),
    [
        ("from,to,speed,speed\na,b,1G,2G", ["bandwidth=2nd speed"]),
        ("from,to,speed,speed\na,b,2G,1G", ["bandwidth=speed"]),
        ("Device,Port,Device,Port,speed\na,1,b,2,2G", ["source=Device", "target=2nd Device"]),
    ],
)
def test_repeated_columns_that_disagree_are_chosen_between(load, text, columns):
    with pytest.raises(InputError, match=r"line 2: .* is repeated.*'2nd "):
        load(text)
    assert load(text, columns=columns)[0].links[0].bandwidth == 2


@pytest.mark.parametrize("header", ["SITE_ID", "Site code", "eNodeB ID", "assetId", "CLLI"])
def test_the_id_column_that_the_links_use_is_found(load, header):
    for ends in ("from,to", "FROM_SITE_ID,TO_SITE_ID"):
        assert ids(load(f"{header},Name\n7,Roof\n8,Mast", f"{ends}\n7,8")[0]) == ["7", "8"]


def test_without_links_an_id_stands_in_for_names_that_repeat(load):
    assert ids(load("SITE_ID,Name\n7,Roof\n8,Mast")[0]) == ["Roof", "Mast"]
    assert ids(load("SITE_ID,Name\n7,Roof\n8,Roof")[0]) == ["7", "8"]


def test_a_row_of_totals_does_not_change_the_id_column(load):
    assert ids(load("SITE_ID,Name,cpu\n7,Roof,1\n8,Mast,2\nTotal,,3")[0]) == ["Roof", "Mast"]


def test_an_id_that_became_a_float_still_joins(load):
    assert hops(load("SITE_ID,Name\n7,Roof\n8,Mast", "from,to\n7.0,8.0")[0]) == ["7~8"]


def test_a_table_with_one_end_missing_is_not_split_at_its_spaces(load):
    with pytest.raises(InputError, match="source and target"):
        load("Node Z,Distance (km)\nElm,20")


def test_a_joiner_stays_in_a_name(load):
    assert ids(load("id\na\u200cb")[0]) == ["a\u200cb"]


@pytest.mark.parametrize("titles", [("Sheet1", "Sheet2"), ("Links", "Links (old)")])
@pytest.mark.parametrize("second", ["a,b\nb,c", "B,A\nc,b\na,c", "a,c\na,b", "a,b\nc,d"])
def test_sheets_that_join_the_same_nodes_cannot_be_told_apart(book, titles, second):
    path = book({titles[0]: "From,To\na,b\nb,c", titles[1]: f"From,To\n{second}"})
    with pytest.raises(InputError, match=r"cannot tell which.*same nodes"):
        imported([path])
    assert hops(imported([f"{path}#{titles[0]}"])[0]) == ["a~b", "b~c"]


@pytest.mark.parametrize("cell", ["leaf1,leaf2", "leaf1;leaf2", "leaf3, leaf4", "tor-a, tor-b", "edge, border"])
def test_a_cell_is_split_if_its_parts_are_alike_or_one_is_known(load, cell):
    topology, _ = load(f'from,to\nspine,edge\ncore,"{cell}"')
    assert hops(topology)[1:] == [f"core~{part.strip()}" for part in cell.replace(";", ",").split(",")]


def test_every_cell_that_stays_whole_is_named(load):
    names = ["Washington, DC", "red;blue", "Hall 1, Rack 2"]
    topology, notes = load("from,to\n" + "\n".join(f'Washington,"{name}"' for name in names))
    assert ids(topology)[1:] == names and all(repr(name) in notes for name in names)


def test_one_shared_pair_counts_only_if_a_sheet_reaches_no_further(book):
    core = "From,To\na,b\nb,c\nc,d"
    assert len(hops(imported([book({"Core": core, "Access": "From,To\na,b\na,x\nb,y"})])[0])) == 5
    with pytest.raises(InputError, match="same nodes"):
        imported([book({"Sheet1": core, "Sheet2": "From,To\na,b\na,c\na,d"})])
