"""Headers and cells that once passed for something else: each is read rightly, or questioned."""

from datetime import UTC, datetime

import pytest

from slicewright.documents import load_requests
from slicewright.formats.networks.convert import to_topology
from slicewright.formats.networks.defaults import Defaults
from slicewright.formats.networks.reader import read_graph
from slicewright.formats.series.reader import read_series
from slicewright.formats.tables import Columns, TableOptions
from slicewright.model.booking import link_key
from slicewright.model.errors import InputError
from slicewright_producer.feeds.exports import place_all

LINK = link_key("a", "b")


@pytest.fixture
def read(save):
    def run(header, *rows, **options):
        return read_series(save("export.csv", "\n".join((header, *rows))), TableOptions(**options))

    return run


def hourly(cells):
    return [f"2026-03-25 {hour:02}:00,{cell}" for hour, cell in enumerate(cells)]


def on_link(found, unit=None):
    return place_all(found.series, {found.series[0].name: LINK}, None, unit, "export.csv")[0]


@pytest.mark.parametrize(("unit", "load"), [("Mo/s", 4), ("Mio/s", 4.194304), ("Мбит/с", 0.5), ("МБ/с", 4)])
def test_a_unit_in_another_language_counts(read, unit, load):
    for found in (read(f"time,Trafic ({unit})", *hourly([500] * 2)), read("time,x", *hourly([f"500 {unit}"] * 2))):
        assert on_link(found).series.values == pytest.approx([load] * 2)


def test_monday_is_no_unit(read):
    assert read("time,Wochentag,x", *hourly(["Mo,5"] * 2)).series[0].unit is None


@pytest.mark.parametrize("header", ["x (pps)", "x (x1000 kbps)", "x (avg; Mbps)", "x [GB/day]", "Packets/s", "rx_pps"])
def test_a_unit_that_is_not_understood_is_asked_for(read, header):
    found = read(f'time,"{header}"', *hourly([2, 3]))
    with pytest.raises(InputError, match=r"not understood.*--unit"):
        on_link(found)
    assert on_link(found, "Mbps").target.unit == "Mbps"


@pytest.mark.parametrize("header", ["x (avg)", "x (5 min)", "link (B)", "apps", "x (Gi0/1)", "x (1000BASE-T)"])
def test_other_remarks_in_a_header_pass(read, header):
    assert on_link(read(f"time,{header}", *hourly([2, 3]))).target.unit is None


def test_a_counter_is_no_load(read):
    with pytest.raises(InputError, match="like a counter"):
        on_link(read("time,ifHCInOctets", *hourly([*range(100, 120), *range(4)])), "B/s")
    assert on_link(read("time,ifHCInOctets", *hourly([5, 7, 6] * 8)), "B/s").target.key == LINK


@pytest.mark.parametrize(("header", "cells"), [("direction,value", "in,1"), ("rx_mbps", "1"), ("out,in", "1,2")])
def test_inbound_load_is_not_placed_on_the_outbound_link(read, header, cells):
    found = read(f"time,source,target,{header}", *hourly([f"a,b,{cells}"] * 2))
    with pytest.raises(InputError, match=r"either direction.*=b->a"):
        place_all(found.series, {}, None, None, "export.csv")


@pytest.mark.parametrize(
    ("header", "rows", "first"),
    [
        ("time", ("202603", "202604"), (2026, 3, 1)),
        ("time", ("2026001", "2026002"), (2026, 1, 1)),
        ("date", ("2026084", "2026085"), (2026, 3, 25)),
        ("time", ("202608410", "202608411"), (2026, 3, 25, 10)),
        ("time", ("20260841005", "20260841010"), (2026, 3, 25, 10, 5)),
        ("date,hour", ("2026084,10", "2026084,11"), (2026, 3, 25, 10)),
        ("time", ("2026-084", "2026-085"), (2026, 3, 25)),
        ("time", ("2026-084T10:00:00Z", "2026-084T11:00:00Z"), (2026, 3, 25, 10)),
        ("year,doy,hour", ("2026,84,10", "2026,84,11"), (2026, 3, 25, 10)),
    ],
)
def test_months_and_days_of_the_year_are_dates(read, header, rows, first):
    (series,) = read(f"{header},value", *(f"{row},1" for row in rows)).series
    assert series.times[0] == datetime(*first, tzinfo=UTC).timestamp()


def test_digits_that_are_no_date_are_questioned(read):
    with pytest.raises(InputError, match="a year and a week"):
        read("time,value", "202612,1", "202613,1")
    with pytest.raises(InputError, match="365 days"):
        read("time,value", "2026365,1", "2026366,1")
    assert (
        read("time,value", "202612,1", "202613,1", columns=Columns.parse(["time[s]=time"])).series[0].times[0] == 202612
    )


def test_a_point_that_may_group_thousands_is_questioned(read):
    for rows in (hourly(["1.200 Mbit/s", "950 Mbit/s"]), ["25.03.2026 10:00,512.345 kbit/s"]):
        with pytest.raises(InputError, match="--decimal"):
            read("time,x", *rows)
    assert "may mean 1.234 or 1234" in " ".join(read("time,x", "25.03.2026 10:00,1.234").notes)
    assert read("time,x", *hourly(["12.000", "2.000"])).series[0].values.tolist() == [12, 2]


@pytest.mark.parametrize("header", ["users (thousands)", "users ('000)", "income (k€)", "price [$M]", "income (x1000)"])
def test_a_scale_in_an_order_books_header_is_not_passed_over(save, header):
    with pytest.raises(InputError, match=r"line 1: .* is not applied"):
        load_requests(save("book.csv", f"id,template,{header}\na,hd-video,2\n"))


def network(save, *texts):
    paths = [save(f"net{index}.csv", text.replace("|", "\n")) for index, text in enumerate(texts)]
    return to_topology(read_graph(paths), Defaults())


@pytest.mark.parametrize(
    "texts",
    [
        (
            "Name;Kerne;Arbeitsspeicher (GB);Zustand|a;8;64,5;aktiv|b;8;1;außer Betrieb",
            "Von;Nach;Bandbreite;Einheit;Status|a;b;500;Mbit/s;geplant",
        ),
        (
            "Nom;Cœurs;Mémoire (Go);Statut|a;8;64,5;En service|b;8;1;Hors service",
            "Source;Destination;Débit (Mb/s);État|a;b;500;Prévu",
        ),
        (
            "Nombre;Núcleos;Memoria;Estado|a;8;64,5;Baja California|b;8;1;planificado",
            "Origen;Destino;Capacidad;Unidad;Activo|a;b;500;Mbps;no",
        ),
    ],
    ids=["German", "French", "Spanish"],
)
def test_inventories_in_other_languages(save, texts):
    topology, _ = network(save, *texts)
    assert topology.nodes[0].capacity == {"cpu": 8, "memory": 64.5} and topology.links[0].bandwidth == 0.5
    assert [one.drained for one in (*topology.nodes, *topology.links)] == [False, True, True]


@pytest.mark.parametrize(("delay", "doubted"), [("2", True), ("2.5", False)])
def test_a_capacity_that_may_be_in_thousands_gets_a_note(save, delay, doubted):
    _, notes = network(save, f"from,to,speed (Mbps),delay|a,b,10.000,{delay}")
    assert ("'10.000' is read as 10" in " ".join(notes)) == doubted
