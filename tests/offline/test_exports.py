"""`plan` and `simulate` on an export answer as the service that it came from."""

import gzip
import random

import pytest

import slicewright
from slicewright.model import edits
from slicewright.model.clock import ticks
from slicewright.model.errors import InputError
from slicewright.store import archive
from tests.harness import cores, fixed, hosts, on, request
from tests.support import EXAMPLES, ROOT

SAMPLES = ROOT / "tests/store/samples"
FORMAT_2 = SAMPLES / "format-2/export.jsonl"


def answer(plan):
    why = plan.reason and (plan.reason.code, plan.reason.limit)
    return plan.id, plan.status, plan.tenant, hosts(plan), pytest.approx(plan.income, rel=1e-4), why


def served(harness, documents):
    for document in documents:
        fields = {name: value for name, value in document.items() if name != "tenant"}
        harness.slices.submit(harness.slices.read(fields, tenant=document.get("tenant")), document.get("tenant"))
        harness.work()
    return [answer(harness.plan(document["id"])) for document in documents]


@pytest.mark.parametrize("study", [slicewright.plan, slicewright.simulate])
def test_bookings_reserves_tenants_and_templates_count(make_harness, export, study):
    harness = make_harness({"a": 20, "b": 10}, reserve_headroom=0.5)
    harness.feed(8, node="a", resource="cpu")
    limits = {"quota": {"resources": {"cpu": 5}}, "tariff": {"per_hour": 2}, "prefixes": ["10.0.0.0/8"]}
    harness.tenants.put("acme", limits)
    harness.operator.put_template("pair", cores(2))
    harness.submit("old", tenant="acme", **cores(2, traffic={"prefixes": ["10.1.0.0/16"]}))
    documents = [
        {"id": "reserve", **on("a", cores(7))},
        {"id": "overlap", **cores(1, traffic={"prefixes": ["10.1.2.0/24"]})},
        {"id": "foreign", "tenant": "acme", **cores(1, traffic={"prefixes": ["192.0.2.0/24"]})},
        {"id": "tariff", "tenant": "acme", **cores(2, income=None)},
        {"id": "quota", "tenant": "acme", "template": "pair"},
        {"id": "large", **cores(9)},
        {"id": "full", **cores(9)},
    ]
    plans = study(slicewright.read_export(export(harness), reserve_headroom="50%"), documents).plans
    assert list(map(answer, plans)) == served(harness, documents)
    codes = [plan.reason and plan.reason.code for plan in plans]
    assert codes == ["background_protection", "constraints", "quota", None, "quota", None, "background_protection"]


def test_the_calendar_counts(make_feed, export):
    feed = make_feed({"a": 20})
    times = feed.past(24 * 22 * 4, 900)
    feed.send(times, [14 if time // 3600 % 24 >= 12 else 2 for time in times])
    hour = feed.now // 3600 % 24
    spans = {"night": 48 + 3 - hour, "day": 48 + 15 - hour}
    documents = [{"id": name, **cores(10, start=feed.at(at), end=feed.at(at + 2))} for name, at in spans.items()]
    path = export(feed)
    then = served(feed, documents)
    assert [status for _, status, *_ in then] == ["accepted", "rejected"]
    assert list(map(answer, slicewright.plan(path, documents).plans)) == then
    run = slicewright.simulate(path, documents)
    assert list(map(answer, run.plans)) == then and run.summary.earnings_upper_bound >= 980


def test_prices_go_on_from_their_history(make_harness, export):
    harness, rng = make_harness({"a": 20}, admission="priced"), random.Random(1)
    for number in range(40):
        harness.submit(f"s{number}", **cores(2, income=rng.randint(100, 2000), end=harness.at(6)))
        harness.wait(0.25)
    harness.sweep()
    harness.submit("last", **cores(1, income=5000, end=harness.at(1)))
    documents = [{"id": f"n{income}", **cores(1, income=income, end=harness.at(6))} for income in (20, 9000)]
    path = export(harness)
    plans = slicewright.plan(path, documents).plans
    assert list(map(answer, plans)) == served(harness, documents)
    assert plans[0].reason.code == "priced_out"
    assert slicewright.plan(path, documents, admission="first-come").plans[0].status == "accepted"


def test_freed_room_goes_to_the_owed_and_the_waiting_first(make_harness, export):
    harness = make_harness({"a": 10, "b": 4})
    harness.submit("ends", **on("a", cores(10, end=harness.at(2))))
    harness.submit("owed", **cores(4))
    harness.change(edits.drain, ["b"])
    harness.submit("waits", **cores(4, wait_until=harness.at(9)))
    later = harness.at(3)
    documents = [{"id": f"n{size}", **cores(size, start=later)} for size in (3, 2)]
    path = export(harness)
    harness.wait(3)
    harness.sweep()
    then = served(harness, documents)
    assert [status for _, status, *_ in then] == ["rejected", "accepted"]
    assert list(map(answer, slicewright.simulate(path, documents).plans)) == then
    assert list(map(answer, slicewright.plan(slicewright.read_export(path, at=later), documents).plans)) == then


def test_work_that_was_queued_is_done_first(make_harness, export):
    harness = make_harness({"a": 4, "b": 10})
    harness.submit("moves", **cores(4))
    harness.operator.set_topology(edits.drain(harness.topology(), ["a"]))
    harness.slices.resize("moves", {"users": fixed(5)})
    harness.slices.resize("moves", {"users": fixed(7)}, dry_run=True)
    harness.post("queued", **cores(3))
    documents = [{"id": "late", **cores(3, wait_until=harness.at(1))}, {"id": "fits", **cores(2)}]
    plans = slicewright.plan(export(harness), documents).plans
    assert [plan.status for plan in plans] == ["pending", "accepted"]
    harness.work()
    assert list(map(answer, plans)) == served(harness, documents)


def test_a_repeated_request_is_not_booked_twice_and_another_may_not_take_its_id(make_harness, export):
    harness = make_harness({"a": 4})
    harness.submit("old", **cores(3))
    path, again = export(harness), [request("old", **cores(3)), request("new", **cores(1))]
    for study in (slicewright.plan, slicewright.simulate):
        assert study(path, again).summary.accepted == 2
        with pytest.raises(InputError, match="'old' belongs to a different request"):
            study(path, request("old", **cores(1)))


def test_an_unknown_tenant_in_an_order_book_is_named_by_its_line(make_harness, export, save):
    book = save("book.csv", "id,template,tenant\nx,sd-video,\ny,sd-video,nobody\n")
    with pytest.raises(InputError, match="line 3: tenant"):
        slicewright.plan(export(make_harness({"a": 4})), book)


def test_plan_repeats_the_answer_for_a_finished_id_and_simulate_asks_afresh(make_harness, export):
    harness = make_harness({"a": 4})
    harness.submit("old", **cores(4))
    harness.submit("no", **cores(2))
    harness.slices.release("old")
    path, again = export(harness), [{"id": "no", **cores(2)}, {"id": "old", **cores(4)}]
    assert list(map(answer, slicewright.plan(path, again).plans)) == served(harness, again)
    assert slicewright.simulate(path, again[0]).summary.accepted == 1
    with pytest.raises(InputError, match="'no' belongs to a different request"):
        slicewright.plan(path, request("no", **cores(1)))


@pytest.mark.parametrize("name", ["format-1.jsonl", "format-1-waiting/export.jsonl", "format-2/export.jsonl"])
def test_an_earlier_export_answers_as_when_it_is_restored(make_harness, name):

    found = slicewright.read_export(SAMPLES / name)
    harness = make_harness({"a": 1}, admission=found.admission)
    archive.restore(harness.database, (SAMPLES / name).read_text(), name, replace=True)
    harness.database.time = ticks(found.time)
    harness.work()
    documents = [{"id": f"n{size}", **cores(size)} for size in (500, 64, 16, 8, 4, 2, 1)]
    assert list(map(answer, slicewright.plan(found, documents).plans)) == served(harness, documents)


def test_generated_requests_begin_at_the_exports_time():
    found = slicewright.read_export(FORMAT_2)
    first, *_ = slicewright.generate(found, 20, templates={"one": cores(1)})
    assert 0 <= (first.start - found.time).days <= 1


@pytest.mark.parametrize("way", [gzip.compress, lambda data: data.decode().replace("\n", "\r\n").encode("utf-16")])
def test_an_export_reads_the_same_however_it_was_saved(save, way):
    saved = slicewright.read_export(save("saved", way(FORMAT_2.read_bytes())))
    assert repr(saved) == repr(slicewright.read_export(FORMAT_2))


def test_bad_input_is_named(save):
    one, cut = {"id": "x", **cores(1)}, save("cut.jsonl", FORMAT_2.read_bytes()[:-200])
    for call, message in [
        (lambda: slicewright.plan(cut, one), "cut.jsonl: the checksum does not match"),
        (lambda: slicewright.plan(FORMAT_2, one, tenant="acne"), "tenant: the export has no tenant 'acne'.*acme"),
        (lambda: slicewright.plan(FORMAT_2, [one | {"tenant": "acne"}]), r"\[0\].tenant: the export has no"),
        (lambda: slicewright.plan(EXAMPLES / "lyon.yaml", one, tenant="acme"), "only for an export"),
        (lambda: slicewright.read_export(FORMAT_2, at="2020-01-01T00:00:00Z"), "at: is before 2033"),
        (lambda: slicewright.failures(EXAMPLES / "lyon.yaml"), "lyon.yaml: is a topology"),
    ]:
        with pytest.raises(InputError, match=message):
            call()
