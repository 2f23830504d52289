"""Requests as people write them, in documents and in order books."""

import json
from datetime import UTC, datetime

import openpyxl
import pytest

import slicewright
from slicewright.documents import load_requests
from slicewright.formats.orders import read_requests
from slicewright.formats.tables import Columns, TableOptions
from slicewright.model.errors import InputError
from slicewright.model.templates import BUILT_IN, parse_request
from tests.support import EXAMPLES, run_cli

FIVE = datetime(2040, 1, 5, 17, tzinfo=UTC)
BOOK = """ID;Template;Users;Success probability;Start;End;Income
fair;hd-video;400;99,9%;2040-01-05 18:00 +01:00;2040-01-05 23:00 +01:00;1200
depot;surveillance;50;90%;;;800
"""


def video(**fields):
    return parse_request({"id": "a", "template": "hd-video", **fields})


@pytest.mark.parametrize(
    "start",
    [
        "2040-01-05 18:00 CET",
        "2040-01-05 18:00 Europe/Paris",
        "2040-01-05T18:00:00+01:00[Europe/Paris]",
        "2040-01-05 22:30 asia/kolkata",
        "05.01.2040 18:00 UTC+1",
        "5 Jan 2040 12:00 pm EST",
        "2040-01-05t17:00:00z",
        FIVE.timestamp(),
        FIVE.timestamp() * 1000,
    ],
)
def test_a_time_may_name_its_zone(start):
    assert video(start=start).start == FIVE


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        *(({"start": digits}, "a date, a time and a zone") for digits in (20400105, 2040010518, 204001051800, 51140.5)),
        ({"end": "20400105180000"}, "a date, a time and a zone"),
        ({"start": "2040-01-05 18:00 IST"}, "'IST' is unknown or ambiguous"),
        ({"start": "2040-07-05 18:00 CET"}, r"\+01:00 or summer time"),
        ({"start": "2040-10-28 02:30 Europe/Paris"}, "skip or repeat"),
        ({"start": "2040-01-05T18:00+02:00[Europe/Paris]"}, "not that of Europe/Paris"),
        ({"start": "05/01/2040 18:00Z"}, "the day or the month"),
        ({"start": "2040-01-05 18:00"}, "no time zone"),
        ({"users": "1.000"}, "users: 1.000 may mean 1 or 1000"),
        ({"users": "1,500"}, "may mean 1.5 or 1500"),
        ({"users": {"distribution": "poisson", "mean": "2.500"}}, "may mean 2.5 or 2500"),
        ({"income": "1.200"}, "may mean 1.2 or 1200"),
        ({"users": -1}, "users: must be greater"),
        ({"users": True}, "a number or a mapping"),
    ],
)
def test_a_value_with_two_readings_is_questioned(fields, message):
    with pytest.raises(InputError, match=message):
        video(**fields)


def test_thousands_are_questioned_in_a_json_file_too(save):
    with pytest.raises(InputError, match="may mean 1 or 1000"):
        load_requests(
            save("a.json", '{"id": "a", "template": "hd-video", "users": {"distribution": "fixed", "count": 1.000}}')
        )


def test_commas_and_groups_are_read_when_they_have_one_reading():
    request = video(success_probability="99,999 %", income="1.200,50", users="12 000")
    assert (request.success_probability, request.income, request.users.n) == (0.99999, 1200.5, 12000)


def test_a_bare_number_of_users_keeps_the_kind_of_distribution(harness):
    assert video(users=400).users.document() == {"distribution": "binomial", "n": 400, "p": 0.9}
    assert video(periods=[{"start": FIVE, "end": "2041-01-01T00:00Z", "users": 7}]).periods[0].users.n == 7
    assert parse_request({**BUILT_IN["hd-video"], "id": "a", "users": 400}).users.count == 400
    harness.submit("a", users={"distribution": "poisson", "mean": 300})
    harness.resize("a", users=200)
    assert harness.slices.find("a").record.request.users.mean == 200


@pytest.mark.parametrize(
    "text",
    [
        BOOK,
        "Orders for January\n\nName,Slice type,No. of users,Probability (%),Date,From,To,Time zone,Price,Notes\n"
        'fair,hd-video,400,99.9,2040-01-05,18:00,23:00,Europe/Paris,"€1,200","first, of two"\n'
        "depot,surveillance,50,90,,,,,800,\nTotal,,450,,,,,,2000,\n",
        "id\tname\ttemplate\tusers\tpromise\tStart (UTC)\tstart time\tend time\tincome\n"
        "fair\tThe fair\thd-video\t400\t0,999\t05.01.2040\t17:00\t22:00\t1.200\n"
        "depot\t\tsurveillance\t-\t\t\t\t\t\n",
    ],
    ids=["plain", "titled", "split"],
)
@pytest.mark.parametrize("name", ["book.csv", "book.txt"])
def test_an_order_book_gives_the_same_requests_however_it_is_laid_out(save, text, name):
    fair = video(id="fair", users=400, success_probability=0.999, income=1200, start=FIVE, end="2040-01-05T22:00Z")
    assert load_requests(save(name, text)) == [fair, parse_request({"id": "depot", "template": "surveillance"})]


@pytest.mark.parametrize(
    ("header", "row", "message"),
    [
        ("Prob.", "90%", "line 1: unknown column 'Prob.'.*--column"),
        ("users", "1.000", "line 2: users: 1.000 may mean"),
        ("promise;income", "99,9%;1,200", "line 2: income: 1,200 may mean"),
        ("users", "many", "line 2: users: expected a number"),
        ("users;devices", "1;2", "both look like users"),
        ("start", "2040-01-05 18:00", "line 2: start: .*--timezone"),
        ("start", "05/01/2040 18:00 CET", "--date-order"),
        ("end;zone", "2040-01-05;UTC", "needs a time of day"),
        ("start;zone", "2040-07-05 18:00;CET", "summer time"),
        ("income", "1;2", "line 2: has 4 cells"),
    ],
)
def test_a_fault_in_an_order_book_names_its_line(save, header, row, message):
    with pytest.raises(InputError, match=rf"book.csv: .*{message}"):
        load_requests(save("book.csv", f"id;template;{header}\na;hd-video;{row}\n"))


def test_options_settle_what_a_table_leaves_open(save):
    path = save("book.csv", "Nr;Art;Gäste;Ab;Status\na;hd-video;1.000;05/01/2040 18:00;ok\n".encode("cp1252"))
    columns = ["id=Nr", "template=Art", "users=Gäste", "start=Ab", "ignore=Status"]
    options = TableOptions("Europe/Berlin", "dmy", "comma", "cp1252", Columns.parse(columns))
    assert read_requests(path, options).parse(BUILT_IN) == [video(users=1000, start=FIVE)]
    flags = ["--timezone", "Europe/Berlin", "--date-order", "dmy", "--decimal", "comma", "--encoding", "cp1252"]
    flags += [f"--column={column}" for column in columns]
    (plan,) = json.loads(run_cli("plan", EXAMPLES / "fat-tree-18.json", path, "--json", *flags).stdout)["plans"]
    assert plan["start"] == "2040-01-05T17:00:00Z"
    assert "valid requests (requests: 1)" in run_cli("validate", path, *flags).stdout


def test_a_workbook_is_planned_from_its_sheet_of_orders(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Read me"])
    sheet = book.create_sheet("Orders")
    sheet.append(["ID", "Template", "Users", "Success probability", "Start (UTC)", "Income"])
    sheet.append(["fair", "hd-video", 400, 0.999, FIVE.replace(tzinfo=None), 1200.125])
    sheet["D2"].number_format = "0.0%"
    book.save(path := tmp_path / "orders.xlsx")
    (plan,) = slicewright.plan(EXAMPLES / "fat-tree-18.json", path).plans
    assert (plan.start, plan.promised_probability, plan.income) == (FIVE, 0.999, 1200.125)
