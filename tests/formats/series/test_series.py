"""Monitoring exports. Most cases hold 0.5, 1.5 and 2.5 at five-minute steps from 2026-03-25 10:00 UTC."""

import json
import random

import pytest

from slicewright.formats.series.reader import read_series
from slicewright.formats.tables import TableOptions
from slicewright.model.errors import InputError

START = 1774432800
TIMES = [START, START + 300, START + 600]
ISO = [f"2026-03-25 10:{minute}:00" for minute in ("00", "05", "10")]
VALUES = [0.5, 1.5, 2.5]


def table(header, row, times=ISO, values=VALUES):
    return header + "".join(f"\n{row.format(t=t, v=v)}" for t, v in zip(times, values, strict=True)) + "\n"


@pytest.fixture
def read(save):
    return lambda text, progress=None, **options: read_series(
        save("export.csv", text), TableOptions(**options), progress
    )


SHAPES = {
    "long": (table("timestamp,series,value", "{t},a,{v}"), "a"),
    "long, in another order": (table("Value,Metric,Time", "{v},a,{t}"), "a"),
    "long, with numeric ids": (table("itemid,clock,value", "17,{t},{v}", TIMES), "17"),
    "node and resource": (table("time,resource,node,value", "{t},cpu,n1,{v}"), "n1/cpu"),
    "a column for each resource": (table("time,node,cpu", "{t},n1,{v}"), "n1/cpu"),
    "source and target": (table("time,source,target,value", "{t},a,b,{v}"), "a->b"),
    "a comment column": (table("time,series,value,comment", "{t},a,{v},seen {v}"), "a"),
    "wide": (table('\ufeff"Time","a "', "{t},{v}").replace("\n", "\r\n"), "a"),
    "wide, with a numeric name": (table("time,17", "{t},{v}"), "17"),
    "old Grafana": (table("sep=;\nSeries;Time;Value", '"a";{t};{v}'), "a"),
    "title rows": (table(f'Title:,x\nDate,{ISO[0]}\nStep:,300\nTotal Rows,3\n""\nDate,a', "{t},{v}"), "a"),
    "titles with commas": (table("Load, March\nBy site, all\nZeit;a", "{t};{v}").replace(".5", ",5"), "a"),
    "a header in other words": (table("Ajankohta,a", "{t},{v}"), "a"),
    "no header": (table("", "{t},a,{v}", TIMES), "a"),
    "tabs": (table("time\ta", "{t}\t{v}"), "a"),
    "semicolon and tab": (table("Timestamp [ms];\ta", "{t};\t{v}", TIMES), "a"),
    "comma and tab": (table("Timestamp [ms],\ta", "{t},\t{v}", TIMES), "a"),
    "two spellings of an accent": (table("time,series,value", "{t},é,{v}").replace("é", "e\u0301", 1), "é"),
    "spaces": (table("time   a", "{t}:  {v}", TIMES), "a"),
    "a row index": (table(",time,a", "{t},{v}", [f"{n},{t}" for n, t in enumerate(ISO)]), "a"),
    "date and time apart": (table("Date,Time,a", "{t},{v}", [t.replace(" ", ",") for t in ISO]), "a"),
    "newest first": (table("time,a", "{t},{v}", ISO[::-1], VALUES[::-1]), "a"),
    "trailing separators": (table("time,a,", "{t},{v},,") + ",,\n\n", "a"),
    "totals": (table("time,a", "{t},{v}") + "Total,4.5\nExported by hand\n", "a"),
    "two exports joined": (table("time,a", "{t},{v}") * 2, "a"),
    "comments": (table("# made up\n# time,a", "{t},{v}\n# checked, twice"), "a"),
    "CloudWatch": (table("Id,m1\nStatusCode,Complete\nLabel,a", "{t},{v}").replace("-", "/"), "a"),
    "InfluxDB": (
        table(
            "#group,false,false,true,false,false,true\n,result,table,_start,_time,_value,_field",
            f",,0,{ISO[0]},{{t}},{{v}},a",
        ),
        "a",
    ),
}


@pytest.mark.parametrize("shape", SHAPES)
def test_every_shape_of_table(read, shape):
    text, name = SHAPES[shape]
    (series,) = read(text).series
    assert (series.name, series.times.tolist(), series.values.tolist()) == (name, TIMES, VALUES)


@pytest.mark.parametrize(
    "written",
    [
        "1774432800",
        "1774432800.000",
        "1774432800000",
        "1774432800000000000",
        "1.7744328e9",
        "1,774,432,800",
        "20260325100000",
        "2026-03-25T10:00:00.000Z",
        "2026-03-25T11:00:00+0100",
        "2026-03-25 10:00:00 UTC",
        "2026-03-25 11:00:00 +0100 CET",
        "2026/3/25 10:00",
        "25.03.2026 10:00",
        "25/03/26 10:00:00",
        "3/25/2026, 10:00:00 AM",
        "3/25/2026 10:00:00 AM - 10:05:00 AM",
        "25-Mar-2026 10:00",
        "Mar 25, 2026 @ 10:00:00.000",
        "Wed Mar 25 11:00:00 CET 2026",
        "Wed Mar 25 2026 05:00:00 GMT-0500 (Central Daylight Time)",
        "46106.4166666667",
    ],
)
def test_every_notation_of_time(read, written):
    assert read(f'time,a\n"{written}",1\n').series[0].times.tolist() == [START]


@pytest.mark.parametrize(
    ("header", "cells", "unit"),
    [
        ("time;a", ["500 Mb/s", "1.50 Gb/s", "2.50 Gb/s"], "Gbit/s"),
        ("time;a", ["62.5 MB/s", "187500 kB/s", "0.3125 GBps"], "Gbit/s"),
        ("time;a", ["500 MB", "1,5 GB", "2.500.000 kB"], "GB"),
        ("time;a", ["500m", "1.5", "2500m"], None),
        ("time;a", ["0.5%", "1.5 %", "2.5%"], "%"),
        ("time;a", ["0.5 p/s", "0.0015 kp/s", "0.0025 kp/s"], "p/s"),
        ("time;a (Mbit/s)", ["500", "1 500", "2.5 K"], "Gbit/s"),
        ("time;a in Mbps", ["500", "1500", "2500"], "Gbit/s"),
        ("time;a [cores]", ["0,5", "1,5", "2,5"], "cores"),
        ("time;a\n;kbit/s", ["5e5", "15e5", "25e5"], "Gbit/s"),
        ("Vertical Label;bytes per second\ntime;a", ["6.25e+07", "1.875e+08", "3.125e+08"], "Gbit/s"),
        ("time;a;unit", ["500;Mbps", "1.5;Gbps", "2.5;Gbps"], "Gbit/s"),
    ],
)
def test_units_are_converted(read, header, cells, unit):
    (series,) = read(table(header, "{t};{v}", values=cells)).series
    assert (series.name, series.unit, series.values.tolist()) == ("a", unit, pytest.approx(VALUES))


def test_a_missing_value_is_never_zero(read):
    cells = ["", "undefined", "NaN", "null", "-", "#N/A", "+Inf", "0", "1.27 GiB"]
    found = read(table("time,a,b", "{t},{v}", range(START, START + 9), cells))
    assert [series.values.tolist() for series in found.series] == [[0, pytest.approx(1.27 * 2**30 / 1e9)]]
    assert "series without any value: b" in found.notes


def test_negative_values_are_said_to_count_as_missing(read):
    assert "negative values, which count as missing: 1" in read(table("time,a", "{t},{v}", values=[1, -1, 2])).notes


def test_repeated_headers_and_selectors_give_names_and_labels(read):
    found = read(table('Title:,port 1\nDate,Peak,Peak,"up{job=""a,b""}"', "{t},{v},{v},{v}")).series
    assert [series.name for series in found] == ["Peak", "Peak (2)", 'up{job="a,b"}']
    assert found[2].labels.items() >= {"__name__": "up", "job": "a,b", "title": "port 1"}.items()


def test_the_assumed_zone_is_said_and_applied(read):
    text = table("time,a", "{t},{v}")
    assert "read as UTC" in read(text).notes[0]
    assert read(text, timezone="Asia/Tokyo").series[0].times[0] == START - 9 * 3600
    assert read(text, timezone="-02:30").series[0].times[0] == START + 2.5 * 3600
    assert read(text.replace("time", "time (UTC)"), timezone="Asia/Tokyo").series[0].times[0] == START
    with pytest.raises(InputError, match="did you mean 'Europe/Paris'"):
        read(text, timezone="Europe/Pariss")


@pytest.mark.parametrize("step", [1, -1])
def test_the_hour_that_repeats_in_autumn_is_kept_twice(read, step):
    clock = ["01:30", "02:00", "02:30", "02:00", "02:30", "03:00"]
    (series,) = read(
        table("time,a", "2026-10-25 {t},{v}", clock[::step], range(6)[::step]), timezone="Europe/Paris"
    ).series
    assert (series.times - series.times[0]).tolist() == [1800 * n for n in range(6)]
    assert series.values.tolist() == list(range(6))


def test_an_ambiguous_date_needs_an_option_or_a_midnight(read):
    text = "time,a\n03/05/2026 23:55,1\n"
    with pytest.raises(InputError, match=r"line 2: .*'03/05/2026 23:55'.*--date-order"):
        read(text)
    march, may = (read(text, date_order=order).series[0].times[0] for order in ("mdy", "dmy"))
    assert may - march == 59 * 86400
    assert read(text + "03/06/2026 00:00,1\n").series[0].times[0] == march
    assert read(text + "04/05/2026 00:00,1\n").series[0].times[0] == may


def test_an_ambiguous_number_needs_an_option_or_another_cell(read):
    text = f'time,a\n{START},"1,234"\n'
    with pytest.raises(InputError, match=r"line 2: '1,234' may mean 1234 or 1.234; pass --decimal"):
        read(text)
    assert [read(text, decimal=mark).series[0].values[0] for mark in ("point", "comma")] == [1234, 1.234]
    assert [read(f'{text}{START + 1},"{cell}"').series[0].values[0] for cell in ("0.5", "0,5")] == [1234, 1.234]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "is empty"),
        ("name,colour\na,red\n", "no column of times"),
        (table("time,a", "{t},x{v}"), "no column of numbers"),
        (table("time,a", "{t},{v}", values=[1, "oops", 2]), "line 3: column 'a': 'oops' is not a number"),
        (table("time,a,b", "{t},1,{v}", values=["down", "down", 2]), "line 2: column 'b': 'down' is not a number"),
        (table("time,a", "{t},{v}", values=[1, "1,5", 2]), "line 3: has 3 cells for 2 columns"),
        (table("time,a", "{t},{v}", values=[1, '"2', 3]), "line 3: a quote is never closed"),
        (table("time;a", "{t};{v}", values=["1,5", "2.5", 2]), "line 3: .* not a number with a decimal comma"),
        (table("time,a", "{t},{v}", values=["1 GB", "2 Gb/s", "3 GB"]), "line 3: .* not in the same kind of unit"),
        (table("time,a", "{t},{v}", values=["1 GB", "2", "3 GB"]), "not in the same kind of unit"),
        (table("time,a", "{t},{v}", [ISO[0], "2026-02-30 10:00", ISO[2]]), "line 3: .* is not a time"),
        (table("time,a", "{t},{v}", [START, START + 1, 17744]), "line 4: .* is not an epoch time"),
        (table("time,a", "{t},{v}", ["1.77443E+12"] * 3), "line 2: .* has rounded the time"),
        ("time,a\n2026-03-25 10:00 IST,1\n", "line 2: .*--timezone"),
        ("time,a\nMar 25 10:00,1\n", "line 2: .* needs a day, a month and a year"),
        ("time,Zürich\n".encode("cp1252"), "line 1: .*--encoding"),
        ('{"status": "error", "error": "too many steps"}', "error from Prometheus: too many steps"),
        ('{"data": {"result": [{"metric": {}, "values": [[1, 2, 3]]}]}}', r"result\[0\]: expected"),
        ('{"nodes": []}', "expected a Prometheus query_range reply"),
    ],
    ids=lambda value: f"{value!s:.25}",
)
def test_a_fault_names_its_place(read, text, message):
    with pytest.raises(InputError, match=f"export.csv: .*{message}"):
        read(text)


def test_pages_of_a_prometheus_reply_are_joined(read):
    def page(*pairs):
        result = [{"metric": {"__name__": "load", "node": "a", "job": None}, "values": pairs}] if pairs else []
        return json.dumps({"status": "success", "data": {"resultType": "matrix", "result": result}})

    (series,) = read(page([START + 0.5, "1"], [START + 1, "NaN"]) + page([START + 0.5, "1"], [START + 2, "3"])).series
    assert (series.name, series.labels["node"]) == ('load{node="a"}', "a")
    assert (series.times.tolist(), series.values.tolist()) == ([START + 0.5, START + 2], [1, 3])
    assert read(page()).notes == ["the file holds no samples"]


def test_times_that_count_from_zero_are_said_to(read):
    found = read("time [min],a\n0,1\n5,2\n")
    assert found.series[0].times.tolist() == [0, 300]
    assert "not dates" in found.notes[0]


def test_a_long_shuffled_file_is_sorted_into_its_series_with_progress(read):
    rows = [f"{START + step},s{series},{series + step / 8}" for series in range(30) for step in range(1000)]
    random.Random(1).shuffle(rows)
    shares = []
    found = read("\n".join(["timestamp,series,value", *rows]), progress=shares.append)
    assert {s.name: s.values.tolist() for s in found.series} == {
        f"s{series}": [series + step / 8 for step in range(1000)] for series in range(30)
    }
    assert len(shares) > 2 and shares == sorted(shares) and shares[-1] == 1
