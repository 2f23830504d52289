"""Exports in the shapes of real tools: ids in numbers, times in parts, and units in columns of their own."""

import random
from datetime import UTC, date, datetime, time
from itertools import product

import pytest
from openpyxl import Workbook

from slicewright.formats.series.reader import read_series
from slicewright.formats.tables import Columns, TableOptions
from slicewright.model.errors import InputError
from slicewright.model.templates import parse_request

TEN = datetime(2026, 3, 25, 10, tzinfo=UTC).timestamp()
A, B = "2026-03-25 10:00", "2026-03-25 10:05"


@pytest.fixture
def read(save):
    def run(text, *columns, **options):
        return read_series(
            save("export.csv", text.replace("|", "\n")), TableOptions(columns=Columns.parse(columns), **options)
        )

    return run


def values(found):
    return {series.name: series.values.round(9).tolist() for series in found.series}


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("Date,Hour", "2026-03-25,{h}"),
        ("Hour,Date", "{h},25.03.2026"),
        ("Hour,Report Date", "{h},2026-03-25"),
        ("Datum,Stunde", "25.03.2026,{h}"),
        ("Date,Hour", "20260325,{h}"),
        ("Hour,Day", "{h},20260325"),
        ("DAY_ID,HOUR_ID", "20260325,{h}"),
        ("Date,Hour", "2026-03-25 00:00:00,{h}"),
        ("Date,Hour", "2026-03-25T00:00:00Z,{h}"),
        ("Date,Hour", "46106,{h}"),
        ("Date,Hour", "25-Mar-26,{h}"),
        ("Date,Hour", '"March 25, 2026",{h}.0'),
        ("Date,Hour", "2026-03-25,{h}-{n}"),
        ("Date,Hour", "2026-03-25,{h}:00-{n}:00"),
        ("Date,Hour", "2026-03-25,{h}:00 - {n}:00"),
        ("Date,Hour", "2026-03-25,{h} AM"),
        ("Date,Hour,AM/PM", "2026-03-25,{h},AM"),
        ("Date,Hour Ending", "3/25/2026,HE{h}"),
        ("Date,Time", "2026-03-25,{h}"),
        ("Date,Time", "2026-03-25,{h}00"),
        ("Date,Time", "20260325,{h}0000"),
        ("Date,Time", "20260325,{h}:00"),
        ("Date,Time", "25.03.2026,{h}.00"),
        ("Date,Heure", "25/03/2026,{h}h00"),
        ("Date,Time", "46106,{fraction}"),
        ("Time,Date", "{h}:00,2026-03-25"),
        ("Date,Duration,Start,End", "2026-03-25,01:00,{h}:00,{n}:00"),
        ("Date,Day,Hour", "2026-03-25,Wednesday,{h}"),
        ("Date,Hour,Minute", "2026-03-25,{h},0"),
        ("Date,Hour,Min", "2026-03-25,{h},00"),
        ("Date,Minute", "2026-03-25,{minutes}"),
        ("Year,Month,Day,Hour", "2026,3,25,{h}"),
        ("Day,Month,Year,Time", "25,Mar,2026,{h}:00"),
        ("Jahr,Monat,Tag,Stunde,Minute", "26,03,25,{h},0"),
        ("Timestamp,Year,Month,Day,Hour", "2026-03-25 {h}:00,2026,3,25,{h}"),
        ("Date,Time,Timezone", "2026-03-25,{n}:00,Europe/Paris"),
        ("Time,UTC offset", "2026-03-25 {n}:00,+01:00"),
        ("time", "20260325{h}"),
        ("Period start", "20260325{h}00"),
        ("time", "20260325{h}0000000"),
        ("time", "20260325 {h}00"),
        ("time", "20260325_{h}"),
        ("time", "20260325-{h}00"),
        ("time", "25.03.2026 {h}"),
        ("time", "20260325{h}0000Z"),
        ("Begin", "20260325{n}00+0100"),
        ("time", "2 026 032 5{h}"),
        ("time", "2.0260325{h}E+09"),
        ("Date,Hour", "2026-03-25,{h:.1E}"),
        ("Date,Hour (CET)", "2026-03-25,{n}"),
        ("Time [Europe/Paris]", "2026-03-25 {n}:00"),
        ("Time (+01:00)", "2026-03-25 {n}:00"),
        ("time", "2026-03-25 {h}:00-{h}:15"),
    ],
)
def test_times_in_parts_or_digits(read, header, row):
    rows = [row.format(h=h, n=h + 1, minutes=60 * h, fraction=h / 24) + f",{h}00" for h in (10, 11)]
    (series,) = read("|".join([f"{header},Downlink (Mbps)", *rows])).series
    assert (series.name, series.times.tolist(), series.values.tolist()) == ("Downlink", [TEN, TEN + 3600], [1, 1.1])


@pytest.mark.parametrize(
    ("text", "hours"),
    [
        ("Date,Hour,a|2026-03-25,23,1|2026-03-25,24,2|2026-03-26,1,3", [23, 24, 25]),
        ("time,a|2026032523,1|2026032524,2|2026032601,3", [23, 24, 25]),
        ("Date,Time,a|2026-03-25,0,1|2026-03-25,30,2|2026-03-25,100,3", [0, 0.5, 1]),
        ("Date,Hour,a|2026-03-25,22,1|,23,2|2026-03-26,0,3|,1,4|,Total,10", [22, 23, 24, 25]),
        ("Date,00:00,00:30|2026-03-25,1,2|2026-03-26,3,4", [0, 0.5, 24, 24.5]),
        ("Date," + ",".join(f"H{h}" for h in range(1, 25)) + "|2026-03-25" + ",1" * 24, list(range(1, 25))),
        ("Date,Period,a" + "".join(f"|2026-03-25,{n + 1},1" for n in range(48)), [n / 2 for n in range(48)]),
        ("Date,Hour,Quarter,a" + "".join(f"|2026-03-25,9,{n},1" for n in "1234"), [9, 9.25, 9.5, 9.75]),
        ("time,a|2026-03-25+01:00,1", [-1]),
        ("time,a|2026-03-25 05:00-05:00,1|2026-03-25 06:00-05:00,1", [10, 11]),
    ],
)
def test_hours_of_a_day(read, text, hours):
    (series,) = read(text).series
    assert ((series.times - TEN) / 3600 + 10).tolist() == hours


@pytest.mark.parametrize(
    ("written", "order"), [("2603251000", "ymd"), ("26032510", "ymd"), ("2503202610", "dmy"), ("325202610", "mdy")]
)
def test_other_digits_need_their_order(read, written, order):
    with pytest.raises(InputError, match=f"line 2: .*--date-order .*{order}"):
        read(f"time,a|{written},1")
    assert read(f"time,a|{written},1", date_order=order).series[0].times.tolist() == [TEN]
    assert read(f"time,a|{written},1", "time[s]=time").series[0].times.tolist() == [int(written)]


@pytest.mark.parametrize("written", ["1970-01-01 10:00", "9999999999", "200000000"])
def test_an_unlikely_year_is_questioned(read, written):
    assert any("unlikely" in note for note in read(f"time,a|{written},1").notes)


@pytest.mark.parametrize("header", ["Cell ID", "cellId", "ECI", "Sector", "CPU", "port_id", "Zelle", "index", "Unit"])
def test_a_number_may_name_the_series(read, header):
    found = read(f"Time,{header},Downlink (Mbps)|{A},11,500|{A},12,100|{B},11,1500|{B},12,100")
    assert values(found) == {"11": [0.5, 1.5], "12": [0.1, 0.1]}


SADF = "# hostname;interval;timestamp;"
EXPORTS = {
    "one cell": (f"Time,Cell ID,a|{A},11,1|{B},11,2", {"11": [1, 2]}),
    "a number for each row": (f"Record ID,Time,a|701,{A},1|705,{B},2", {"a": [1, 2]}),
    "two ids": (
        "Time,Mast,Antenne,a" + "".join(f"|{t},{m},{n},{m}{n}.5" for t in (A, B) for m in (1, 2) for n in (1, 2)),
        {f"{m}/{n}": [10 * m + n + 0.5] * 2 for m in (1, 2) for n in (1, 2)},
    ),
    "a steady count beside the id": (
        f"Time,Cell,Users,a|{A},1,5,1|{A},2,7,2|{B},1,5,3|{B},2,7,4",
        {"1/Users": [5, 5], "1/a": [1, 3], "2/Users": [7, 7], "2/a": [2, 4]},
    ),
    "sadf, all processors": (f"{SADF}CPU;%user|mill;300;{A}:00 UTC;-1;10.00", {"mill/-1": [10]}),
    "sadf, with sections and a restart": (
        f"{SADF}CPU;%user;%idle|mill;-1;{A}:00 UTC;LINUX-RESTART\t(2 CPU)|mill;300;{A}:00 UTC;0;10.00;90.00"
        f"|{SADF}IFACE;rxkB/s;txkB/s|mill;300;{A}:00 UTC;eth0;1000.00;0.00"
        f"|{SADF}kbmemfree;kbmemused|mill;300;{A}:00 UTC;1000000;2000000"
        f"|{SADF}CPU;%user;%idle|mill;300;{B}:00 UTC;0;20.00;80.00",
        {"mill/0/%user": [10, 20], "mill/0/%idle": [90, 80], "mill/eth0/rxkB/s": [0.008192], "mill/eth0/txkB/s": [0]}
        | {"mill/kbmemfree": [1.024], "mill/kbmemused": [2.048]},
    ),
    "exports with other columns, joined": (f"time,a,b|{A},1,2|time,b,a|{B},4,3", {"a": [1, 3], "b": [2, 4]}),
    "Zabbix": ("itemid,clock,value,ns|7,1774432800,1,123|8,1774432800,2,456", {"7": [1], "8": [2]}),
    "CloudWatch": (
        f"Timestamp,Average,Maximum,SampleCount,Unit|{A},500,900,5,Megabits/Second",
        {"Average": [0.5], "Maximum": [0.9], "SampleCount": [5]},
    ),
    "PRTG": (
        '"Date Time","Date Time(RAW)","In (speed)","In (speed)(RAW)","Coverage"'
        '|"3/25/2026 10:00:00 AM - 10:05:00 AM","46106.4201","1,500 kbit/s","187500.0000","100 %"'
        '|"Averages (of 1 values)","","1,500 kbit/s","187500.0000","100 %"',
        {"In (speed)": [0.0015], "In (speed)(RAW)": [187500], "Coverage": [100]},
    ),
    "LibreNMS": (
        f"device_id,port_id,timestamp,in_bps|3,21,{A},5e8|3,22,{A},1e8",
        {"3/21": [0.5], "3/22": [0.1]},
    ),
    "rrdtool fetch": (
        "   ds0   ds1||1774432800: 1.0e+00 2.0e+00|1774433100: -nan 3.0e+00",
        {"ds0": [1], "ds1": [2, 3]},
    ),
    "a unit after each": (f"time,a,Unit,b,Unit|{A},500,Mbps,2,GB|{B},2,Gbps,500,MB", {"a": [0.5, 2], "b": [2, 0.5]}),
    "a unit before each": (f"time,Unit,a,Unit,b|{A},Mbps,500,MB,200", {"a": [0.5], "b": [0.2]}),
    "named units": (f"time,rx,tx,tx_unit,rx_unit|{A},500,2,Gbps,Mbps", {"rx": [0.5], "tx": [2]}),
    "a unit under no header": (f"time,a,|{A},500,Mbit/s|{B},2,Gbit/s", {"a": [0.5, 2]}),
    "a unit beside a header's own": (f"time,a,b (MB),UoM|{A},500,200,Mbps", {"a": [0.5], "b": [0.2]}),
    "no unit for no value": (f"time,a,unit|{A},,|{B},500,Mbps", {"a": [0.5]}),
    "a unit as the header, or run into it": (
        f"time,Mbps,DownMbps,up_kbit_s,rxkB/s,a（Mbps）|{A},500,500,500,500,500",
        {"Mbps": [0.5], "DownMbps": [0.5], "up_kbit_s": [0.0005], "rxkB/s": [0.004], "a": [0.5]},
    ),
    "an id like an epoch time": (f"ECI,Begin,a|1234567890,{A},1|1234567890,{B},2", {"1234567890": [1, 2]}),
    "such an id beside epoch times": ("Cell ID,Begin,a|1234567890,1774432800,1", {"1234567890": [1]}),
    "nvidia-smi": (
        f"timestamp, index, a|{A}:00.1, 0, 1|{A}:00.2, 1, 5|{B}:00.1, 0, 2|{B}:00.2, 1, 6",
        {"0": [1, 2], "1": [5, 6]},
    ),
    "three decimals throughout": (f"time,a|{A},1.200|{B},950.000", {"a": [1.2, 950]}),
    "a unit as a suffix": (f"time,dl_mbps,mem_MiB|{A},500,1000", {"dl_mbps": [0.5], "mem_MiB": [1.048576]}),
}


@pytest.mark.parametrize("export", EXPORTS)
def test_exports(read, export):
    text, expected = EXPORTS[export]
    assert values(read(text)) == expected


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (f"time,a|{A},1|{B},5|{A},2", "lines 2 and 4: 'a' is both 1 and 2 at 2026-03-25 10:00:00 UTC; .*--column"),
        (f"time,a,b|{A},1,5|{A},2,6|{B},3,7|{B},4,8", "is both"),
        (f"time,x,y,a|{A},1,5,0.1|{A},2,6,0.2|{B},1,5,0.3|{B},2,6,0.4", "is both"),
        ("Date,Godzina,a|2026-03-25,1,5|2026-03-25,2,6|2026-03-26,1,7|2026-03-26,2,8", "is both"),
        ("Date,Period,a|2026-03-25,1,5|2026-03-25,2,6", "periods of a day"),
        ("Date,Hour,a|2026-03-25,24,1|2026-03-25,25,2", "line 3: .*no such time of day"),
        ("Date,Hour,a|2026-03-25,10,1|2026-03-25,,2", "line 3: column 'Hour': is empty"),
        ("time,a|2026032510,1|2026032511,1|2026032531,1", "line 4: .*not a date in digits"),
        (f"time,a|{A},1|1970-01-01 00:00,2|{B},3", "line 3: .*more than ten years"),
        (f"time,a,unit|{A},1,Mbps|{B},2,", "line 3: .*has no unit"),
        (f"time,a (Mbps),unit|{A},1,Gbps", "line 2: .*header says 'Mbps'"),
        ('{"metric": {}, "values": [[1, "1"], [1, "2"]]}', "is both 1 and 2 .*--same-time"),
        ('<?xml version="1.0"?>|<!DOCTYPE rrd SYSTEM "rrdtool.dtd">|<!-- Dump -->|<rrd>', "rrdtool restore"),
        ("RRD\x000003\x00", "rrdtool fetch"),
        ('{"Label": "CPU", "Datapoints": []}', "CloudWatch.*jq"),
        (f"time,users|{A},950|{B},1.200", "line 3: .*may mean 1.2 or 1200"),
        ('```json|{"status": "success"}|```', "Markdown"),
        ("<html><table>", "HTML"),
        (f"time,a|{A},1|2026-03-25{' ' * 100_000}x,1", "too long"),
    ],
    ids=lambda value: f"{value!s:.25}",
)
def test_a_doubt_is_a_question(read, text, message):
    with pytest.raises(InputError, match=f"export.csv: .*{message}"):
        read(text)


def test_parts_polled_in_turn_are_questioned(read):
    found = read(f"time,CPU,a|{A}:01,0,1|{A}:02,1,5|{B}:01,0,2|{B}:02,1,6")
    assert any("--column series=" in note for note in found.notes)


@pytest.mark.parametrize("start", ["20400105170000Z", "204001051800+0100", "20400105T170000Z"])
def test_a_booking_in_digits_keeps_its_hour(start):
    request = parse_request({"id": "fair", "template": "hd-video", "start": start})
    assert request.start == datetime(2040, 1, 5, 17, tzinfo=UTC)


def test_a_workbook_with_dates_and_times_of_day(tmp_path):
    book = Workbook()
    book.active.append(["Made for", "the fair"])
    sheet = book.create_sheet("Load")
    sheet.append(["Date", "Time", "Cell ID", "Downlink (Mbps)"])
    for minute, cell in product((0, 5), (11, 12)):
        sheet.append([date(2026, 3, 25), time(10, minute), cell, cell + minute + 0.125])
    book.save(path := tmp_path / "load.xlsx")
    found = read_series(path)
    assert values(found) == {"11": [0.011125, 0.016125], "12": [0.012125, 0.017125]}
    assert found.series[0].times.tolist() == [TEN, TEN + 300]
    book.copy_worksheet(sheet)
    book.save(path)
    with pytest.raises(InputError, match=r"several sheets; .*load.xlsx#Load"):
        read_series(path)
    assert values(read_series(f"{path}#Load")) == values(found)


def test_different_values_at_one_time_are_joined_only_on_request(read):
    text = f"time,a|{A},1|{B},5|{A},2"
    assert [values(read(text, same_time=how))["a"] for how in ("max", "mean")] == [[2, 5], [1.5, 5]]


def test_columns_settle_an_unknown_table(read):
    text = "Report|Dzień,Godzina,x,y,Ruch,Inne|260325,10,1,7,500,3|260325,10,2,7,100,4"
    chosen = ("date=Dzień", "hour=godzina", "value[Mbps]=Ruch")
    found = read(text, *chosen, "source=x", "target=y", date_order="ymd")
    assert values(found) == {"1->7": [0.5], "2->7": [0.1]}
    assert found.series[0].times.tolist() == [TEN]
    assert values(read(text, *chosen, "series=x", "series=y", date_order="ymd")) == {"1/7": [0.5], "2/7": [0.1]}
    assert values(read(f"time,state,a|{A},up,1|{B},down,2", "ignore=state")) == {"a": [1, 2]}
    assert read(f"Start,End,a|{A},{B},1", "time=End").series[0].times.tolist() == [TEN + 300]
    with pytest.raises(InputError, match="did you mean 'Ruch'"):
        read(text, "date=Dzień", "value=Ruh")
    with pytest.raises(InputError, match="unknown field 'valeu'"):
        read(text, "valeu=Ruch")


@pytest.mark.parametrize("seed", range(40))
def test_no_row_is_lost_without_a_question(read, seed):
    draw = random.Random(seed)
    ids = [[draw.randrange(3) for _ in range(2)] for _ in range(draw.randint(1, 5))]
    rows = [(int(TEN) + 300 * step, *one) for step in range(draw.randint(1, 6)) for one in ids if draw.random() < 0.9]
    header = ["time", *draw.sample(["Cell ID", "CPU", "x", "y", "status"], 2), "a (%)"]
    lines = [",".join(map(str, row)) for row in [header, *((*row, n + 1000.5) for n, row in enumerate(rows))]]
    try:
        kept = [value for series in read("|".join(lines)).series for value in series.values if value > 1000]
    except InputError as error:
        assert "--column series=" in str(error)
    else:
        assert sorted(kept) == [n + 1000.5 for n in range(len(rows))]
