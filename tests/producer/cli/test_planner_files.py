"""A planner's files, and the tables that answer them."""

import json

import jsonschema_rs
import pytest
from typer.testing import CliRunner

import slicewright
from slicewright.formats.orders import read_requests
from slicewright.formats.tables import Columns, TableOptions
from slicewright.model.errors import InputError
from slicewright.model.reports import BottleneckReport, SlaReport
from slicewright.model.templates import BUILT_IN
from slicewright_producer.cli import reports, studies, validate
from slicewright_producer.validation.schemas import schema_of
from tests.harness import cores
from tests.offline.test_failures import on_ring
from tests.offline.test_upgrades import LINE, OPTIONS
from tests.planning.studies.cases import served_from
from tests.support import EXAMPLES

BOOK = "id,template,Tenant\nx,sd-video,NA\ny,sd-video,-\n"
PERIOD = dict.fromkeys(("start", "end", "as_of", "complete_from"), "2040-01-01T00:00:00Z")


def said(app, *arguments):
    return CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False).stdout


def checked(*files):
    return json.loads(said(validate.app, "validate", *files, "--json"))["files"]


def test_an_order_book_says_whose_each_request_is(make_harness, export, save):
    harness = make_harness()
    harness.tenants.put("NA", {"quota": {"slices": 0}})
    plans = slicewright.plan(export(harness), save("book.csv", BOOK)).plans
    assert [(plan.tenant, plan.status) for plan in plans] == [("NA", "rejected"), (None, "accepted")]


def test_a_tenant_is_never_dropped_in_silence(save):
    book = save("book.csv", BOOK)
    with pytest.raises(InputError, match=r"line 2: tenant: is only for studies of an export.*--column ignore"):
        read_requests(book).parse(BUILT_IN)
    with pytest.raises(InputError, match=r"one\.yaml: tenant: is only for studies of an export"):
        slicewright.plan(EXAMPLES / "fat-tree-18.json", save("one.yaml", "{id: x, template: sd-video, tenant: a}"))
    ignored = TableOptions(columns=Columns.parse(["ignore=Tenant"]))
    assert len(read_requests(book, ignored).parse(BUILT_IN)) == 2


def test_validate_and_the_schema_take_a_tenant_and_leave_the_income_to_its_tariff(save):
    unpriced = {"id": "x", **cores(1)}
    del unpriced["income"]
    owned = unpriced | {"tenant": "acme"}
    documents = owned, [unpriced | {"tenant": None}], [owned | {"tenant": ["a"]}]
    files = [save(f"{n}.json", json.dumps(each)) for n, each in enumerate(documents)]
    good, nobodys, bad, book = checked(*files, save("book.csv", BOOK))
    assert good["valid"] and "tariff" in good["notes"][1] and book["counts"] == {"requests": 2}
    assert [each["fields"][0]["field"] for each in (nobodys, bad)] == ["[0].income", "[0].tenant"]
    assert [jsonschema_rs.is_valid(schema_of("requests"), each) for each in (owned, unpriced)] == [True, False]
    assert not jsonschema_rs.is_valid(schema_of("templates"), {"gold": {"template": "sd-video", "tenant": "a"}})


def test_the_schema_takes_a_tokens_name():
    assert jsonschema_rs.is_valid(schema_of("tokens"), [{"token": "x" * 20, "role": "admin", "name": "night shift"}])


def test_validate_reads_an_export_and_holds_options_against_it(make_harness, export, save):
    path = export(make_harness(LINE))
    options = save("options.yaml", "[{name: more, price: 1, node: gates, resource: cpu, add: 1}]")
    network, offers, cut = checked(path, options, save("cut.jsonl", path.read_text()[:-30]))
    assert (network["kind"], network["valid"], cut["kind"], cut["valid"]) == ("export", True, "export", False)
    assert offers["notes"] == ["[0].node: unknown node 'gates'; did you mean 'gate'?"]
    assert checked(path, EXAMPLES / "lyon.yaml", EXAMPLES / "upgrades.yaml")[2]["notes"] == []
    with pytest.raises(InputError, match="is an export, not a file of requests"):
        read_requests(path)


def test_failures_say_when_rows_are_left_out(make_harness, export):
    table = said(studies.app, "failures", export(on_ring(make_harness)), "--top", 2, "--processes", 1)
    assert "These are the worst 2" in table


@pytest.mark.parametrize(("income", "warned"), [(100, True), (900, False)])
def test_upgrades_say_when_the_gain_is_below_the_price(make_harness, export, save, income, warned):
    harness = make_harness(LINE)
    harness.submit("old", **served_from("gate", ["a"], 4, 100))
    harness.submit("refused", **served_from("gate", ["a"], 2, income))
    options = "--options", save("options.json", json.dumps(OPTIONS)), "--budget", 200, "--processes", 1
    table = said(studies.app, "upgrades", export(harness), *options)
    assert "For 150" in table and ("of the price unpaid" in table) == warned


def test_broken_promises_come_first_and_a_short_outage_shows(capsys):
    sums = {"booked_hours": 720, "outage_hours": 0.004, "samples": 1234, "exceed_rate": 0, "peak_share_used": 0.5}
    row = sums | {"submitted": PERIOD["start"], "promised_probability": 0.999999}
    slices = [row | {"id": "fine", "kept": True}, row | {"id": "broken", "kept": False}]
    tenant = sums | {"slices": 2, "slices_kept": 1, "slices_broken": 1, "slices_unknown": 0, "kept": False}
    reports._print_sla(SlaReport.model_validate(PERIOD | {"slices": slices, "tenants": [tenant]}))
    rows = [line.split() for line in capsys.readouterr().out.splitlines() if line.startswith("-")]
    assert [each[1] for each in rows[:2]] == ["broken", "fine"] and rows[0][3] == "<0.01"
    assert rows[2] == ["-", "720.00", "<0.01", "1234", "0%", "50%", "1", "1", "0"]


def test_a_bottleneck_shows_the_reserve_that_makes_it_full(capsys):
    row = {"node": "a", "resource": "cpu", "capacity": 10, "reserve": 3.5, "booked": 6.5, "full_share": 1}
    row |= dict.fromkeys(("refused", "refused_income", "involved_income"), 0)
    totals = {name: {} for name in ("total", "unattributed", "out_of_service")}
    reports._print_bottlenecks(BottleneckReport.model_validate(PERIOD | totals | {"resources": [row], "use": []}))
    assert capsys.readouterr().out.split()[-5:] == ["10", "3.5", "6.5", "100%", "-"]
