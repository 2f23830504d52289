"""Counters, spans of time, annotations and spellings in series files."""

from datetime import UTC, datetime

import numpy as np
import pytest

from slicewright.documents import load_requests
from slicewright.formats.series.reader import read_series
from slicewright.formats.tables import Columns, TableOptions
from slicewright.model.errors import InputError
from slicewright_producer.feeds.exports import assignments, place_all

START = 1_900_000_000
STEPS = np.random.default_rng(1).uniform(0.7, 1.3, 60)
HOURS = np.arange(600) / 12


@pytest.fixture
def read(save):
    return lambda *lines, **options: read_series(save("export.csv", "\n".join(lines)), TableOptions(**options))


def rows(values):
    return [f"{START + 300 * index},{value}" for index, value in enumerate(values)]


def placed(found):
    return place_all(found.series, {}, None, None, "export.csv")


COUNTERS = {
    "plain": ((STEPS * 3e6).cumsum().round() + 1e13, 1e4),
    "short": ((STEPS[:8] * 3e6).cumsum().round(), 1e4),
    "even": (np.arange(30) * 3e6, 1e4),
    "wraps": ((STEPS * 3e8).cumsum().round() % 2**32, 1e6),
    "wraps often": ((STEPS * 1.5e9).cumsum().round() % 2**32, 5e6),
    "restarts": (np.tile((STEPS[:20] * 3e6).cumsum().round(), 3), 1e4),
    "fractions": ((STEPS * 3).cumsum().round(3), 0.01),
}


@pytest.mark.parametrize("kind", COUNTERS)
def test_a_counter_is_told_by_its_shape(read, kind):
    values, rate = COUNTERS[kind]
    lines = ("time,a->b", *rows(values))
    with pytest.raises(InputError, match=r"like a counter.*--counters rate"):
        placed(read(*lines))
    rates = placed(read(*lines, counters="rate"))[0].series.values
    assert len(rates) >= len(values) - 3 and rates == pytest.approx(rate, rel=0.31)
    assert placed(read(*lines, counters="load"))[0].series.values.tolist() == values.tolist()


def test_a_counter_of_bytes_becomes_a_rate_in_bits(read):
    (series,) = read("time,a->b (bytes)", *rows(COUNTERS["wraps"][0]), counters="rate").series
    assert series.unit == "Gbit/s" and series.values == pytest.approx(STEPS[1:] * 0.008)


LOADS = {
    "steady growth": (5 + HOURS / 100).round(3),
    "slow, rounded growth": (5 + HOURS / 1000).round(2),
    "a morning": (5 - 4 * np.cos(HOURS[:140] * np.pi / 12)).round(2),
    "days in bit/s": (2.1e9 - 2e9 * np.cos(HOURS * np.pi / 12)).round(),
    "noise in bit/s": (STEPS * 3e9).round(),
    "bursts": np.where(STEPS > 1.2, 4e9, STEPS * 1e6).round(),
    "one step up": np.repeat([1e9, 2e9], 30),
}


@pytest.mark.parametrize("kind", LOADS)
def test_a_load_is_no_counter(read, kind):
    assert placed(read("time,a->b", *rows(LOADS[kind])))


def test_a_name_that_only_holds_the_word_is_no_counter(read):
    assert placed(read("time,Encounter Bay->b", *rows([1, 2, 3, 4])))


def test_memory_may_only_grow(read):
    assert placed(read("time,a/memory", *rows(COUNTERS["fractions"][0])))


@pytest.mark.parametrize(
    ("span", "start"),
    [
        ("25-03-2030 09:00:10 - 09:00:15", "09:00:10"),
        ("2030-03-25 09:00:00-09:00:05", "09:00:00"),
        ("2030-03-25 09:00 - 09:30", "09:00:00"),
        ("2030-03-25 09:00:10.5 – 09:00:15.5", "09:00:10"),
        ("2030-03-25 09:00 to 09:30 CET", "08:00:00"),
        ("25.03.2030 23:45 - 26.03.2030 00:00 (UTC)", "23:45:00"),
        ("2030-03-25T09:00:00+02:00/2030-03-25T09:15:00+02:00", "07:00:00"),
        ("03/25/2030 11:45 - 12:00 PM", "11:45:00"),
        ("03/25/2030 1:00 PM - 1:15 PM", "13:00:00"),
        ("25 Mar 2030 09:00 - 25 Mar 2030 09:15", "09:00:00"),
        ("2030-03-25 09:00:00-05:00", "14:00:00"),
        ("2030-03-25 09:00:00 -05:00", "14:00:00"),
        ("2030-03-25 - 2030-03-26", "00:00:00"),
    ],
)
def test_a_span_is_read_as_its_start(read, span, start):
    (series,) = read("time,x", f"{span},1").series
    assert f"{datetime.fromtimestamp(series.times[0], UTC):%F %T}" == f"2030-03-25 {start}"


def test_an_end_that_stands_still_is_an_offset(read):
    (series,) = read("time,x", "2030-03-25 09:00:00-05:00:00,1", "2030-03-25 09:15:00-05:00:00,2").series
    assert f"{datetime.fromtimestamp(series.times[0], UTC):%T}" == "14:00:00"


def test_annotations_between_tables_are_no_lost_rows(read):
    notes = ("#datatype,long,dateTime:RFC3339,double,string", "#default,,,,")
    first = (*notes, ",table,_time,_value,host", ",0,2030-03-25T01:00:00Z,1,a")
    found = read(*first, "", *notes, ",table,_time,_value,disk", ",1,2030-03-25T01:00:00Z,2,b")
    assert len(found.series) == 2 and not any("rows" in note for note in found.notes)


def test_a_time_that_a_formula_failed_to_give_is_reported(read):
    assert "rows without a time left out: 1" in read("time,x", f"{START},1", "#VALUE!,2", f"{START + 9},3").notes


def test_spellings_of_a_series_are_one_unless_they_share_times(read):
    names = ("Süd Tor", "SÜD TOR", "Su\u0308d\xa0Tor")
    (series,) = read("time,node,value", *rows(f"{name},1" for name in names)).series
    assert (series.name, len(series.values)) == ("Süd Tor", 3)
    found = read("time,node,value", f"{START},a,1", f"{START},A,2")
    assert len(found.series) == 2 and "kept apart" in found.notes[0]


def test_tables_side_by_side_must_have_the_same_times(read):
    assert len(read("time,a,time,b", f"{START},1,{START},2").series) == 2
    with pytest.raises(InputError, match=r"line 2.*repeated with other times"):
        read("time,a,time,b", f"{START},1,{START + 60},2")


def test_an_option_cannot_name_two_things_for_one_place(read):
    with pytest.raises(InputError, match="hour is given for 2 columns"):
        read("date,p,q,x", "2030-03-25,1,2,3", columns=Columns.parse(["hour=p", "hour=q"]))
    with pytest.raises(InputError, match="given twice"):
        assignments(["x=a->b", "x=b->a"], read("time,x", *rows([1])).series, "export.csv")


def test_an_order_book_may_repeat_a_column_but_not_hold_a_failed_formula(save):
    assert len(load_requests(save("book.csv", "id,template,users,users\n,,-,-\na,hd-video,5,5\nb,hd-video,6,"))) == 2
    with pytest.raises(InputError, match="line 2: id: #REF! is a formula"):
        load_requests(save("book.csv", "id,template\n#REF!,hd-video"))


@pytest.mark.parametrize(("start", "step", "digits"), [(0, 0.01, 3), (5000, 10, 0)])
def test_a_long_even_rise_may_be_a_counter(read, start, step, digits):
    lines = ("time,a->b", *rows((start + (step * (1 + (STEPS - 1) / 5)).cumsum()).round(digits)))
    found = read(*lines)
    assert placed(found) and "may be a counter" in found.notes[0]
    assert read(*lines, counters="rate").series[0].values == pytest.approx(step / 300, rel=0.11)
    assert not read(*lines, counters="load").notes


@pytest.mark.parametrize("kind", ["plain", "wraps"])
@pytest.mark.parametrize(("polls", "reading"), [([10], 0), ([10, 11, 12, 40], 0), ([10], 17)])
def test_a_failed_poll_is_left_out(read, kind, polls, reading):
    values, rate = COUNTERS[kind][0].copy(), COUNTERS[kind][1]
    values[polls] = reading
    found = read("time,a->b", *rows(values), counters="rate")
    assert found.series[0].values == pytest.approx(rate, rel=0.31)
    assert f"failed polls: {len(polls)}, in a->b" in found.notes[-1]


def test_the_first_poll_may_fail(read):
    found = read("time,a->b", *rows([0, *COUNTERS["plain"][0]]), counters="rate")
    assert found.series[0].values == pytest.approx(1e4, rel=0.31)


def test_the_advice_on_a_refused_counter_is_left_to_the_error(read):
    (note,) = read("time,a->b", *rows(COUNTERS["wraps"][0])).notes
    assert "a->b" in note and "--counters rate" not in note


@pytest.mark.parametrize(("zone", "hour"), [(None, 17), ("UTC", 8), ("Europe/Paris", 7)])
def test_a_zone_settles_whether_it_is_a_span_or_an_offset(read, zone, hour):
    found = read("time,x", "2030-01-22 08:00-09:00,1", "2030-01-23 08:00-09:00,2", timezone=zone)
    assert datetime.fromtimestamp(found.series[0].times[0], UTC).hour == hour
    assert "may be a span of time or have an offset" in found.notes[0]
    assert not read("time,x", "2030-01-22 08:00:00-09:00,1", timezone=zone).notes


@pytest.mark.parametrize("header", ["a->b", "a/cpu"])
def test_a_repeated_header_names_no_new_resource(read, header):
    found = read(f"time,{header},{header}", f"{START},1,2")
    assert "is repeated" in found.notes[0]
    with pytest.raises(InputError, match=f"the header '{header}' is repeated"):
        placed(found)
    chosen = assignments([f"{header} (2)={header}"], found.series, "export.csv")
    assert place_all(found.series, chosen, None, None, "export.csv")[0].series.values.tolist() == [2]
