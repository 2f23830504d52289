"""The HTTP API of a real service: embedded Valkey, Celery workers and all."""

import gzip
import json
import uuid
from concurrent.futures import ThreadPoolExecutor
from datetime import UTC, datetime, timedelta
from itertools import islice

import pytest

from slicewright.client import ServiceError
from slicewright.model import edits, limits
from tests.servers import eventually
from tests.service_support import Service

JSON = {"Content-Type": "application/json"}


@pytest.fixture(scope="module")
def running(tmp_path_factory):
    with Service(tmp_path_factory.mktemp("api")) as service:
        yield service


@pytest.fixture
def service(running):
    yield running
    for plan in list(running.client.slices("accepted")):
        running.client.release(plan.id)
    assert running.client.audit().faults == ()


def video(**fields):
    return {"id": uuid.uuid4().hex, "template": "hd-video", **fields}


def assert_problem(answer, status, code):
    assert (answer.status_code, answer.json()["code"]) == (status, code), answer.text
    assert answer.headers["Content-Type"] == "application/problem+json"
    assert answer.json()["status"] == status


def test_a_request_is_acknowledged_with_202_and_then_decided(service):
    answer = service.http.post("/v1/slices", json=video())
    assert (answer.status_code, answer.json()["status"]) == (202, "pending")
    plan = service.http.get(answer.headers["Location"], params={"wait": 30}).json()
    assert (plan["status"], plan["copies"], plan["cost"]) == ("accepted", 7, pytest.approx(124.77))


def test_the_same_request_from_many_clients_at_once_books_once(service):
    request, before = video(), service.metric("decisions_total")
    with ThreadPoolExecutor(8) as pool:
        answers = list(pool.map(lambda _: service.http.post("/v1/slices?wait=30", json=request), range(8)))
    assert {(answer.status_code, answer.text) for answer in answers} == {(200, answers[0].text)}
    assert service.metric("decisions_total") == before + 1
    assert_problem(service.http.post("/v1/slices", json=request | {"income": 1}), 409, "id_conflict")


def test_workers_side_by_side_fill_the_network_without_overbooking(service):
    with ThreadPoolExecutor(8) as pool:
        plans = list(pool.map(lambda _: service.client.submit(video(), wait=120), range(36)))
    assert {plan.status for plan in plans} == {"accepted", "rejected"}
    for row in service.client.resources().resources:
        assert row.booked <= row.capacity - row.reserve + 1e-9
    assert service.metric("earnings") == pytest.approx(sum(p.income - p.cost for p in plans if p.status == "accepted"))


@pytest.mark.parametrize("name", ["a/b c?d#e%2F", "<b>é漢</b>", "x\\\"'", "a/../b", "events"])
def test_any_text_works_as_an_id(service, name):
    assert service.client.submit(video(id=name), wait=30).id == service.client.get(name).id == name
    assert service.client.release(name).status == "released"


@pytest.mark.parametrize(
    ("fields", "field"),
    [
        ({"success_probability": 1}, "success_probability"),
        ({"income": float("nan")}, "income"),
        ({"incom": 1}, "incom"),
        ({"template": "hd"}, "template"),
        ({"id": "\ud800"}, "id"),
        ({"\ud800": 1}, "\\ud800"),
        ({"users": {"distribution": "fixed", "count": limits.USERS + 1}}, "users.count"),
        ({"resource_correlation": [[1, 2], [2, 1]]}, "resource_correlation[0][1]"),
    ],
)
def test_bad_input_names_its_field_and_changes_nothing(service, fields, field):
    before = service.metric("slices")
    answer = service.http.post("/v1/slices", content=json.dumps(video(**fields)), headers=JSON)
    assert_problem(answer, 422, "invalid_input")
    assert answer.json()["errors"][0]["field"] == field
    assert service.metric("slices") == before


@pytest.mark.parametrize(
    ("content", "headers", "status", "code"),
    [
        (b"{", JSON, 400, "malformed"),
        (b'{"id": "a", "id": "b"}', JSON, 400, "malformed"),
        (b"[" * 100_000, JSON, 422, "limit_exceeded"),
        (b" " * (limits.REQUEST_BYTES + 1), JSON, 413, "too_large"),
        (gzip.compress(b" " * 50_000_000, 1), JSON | {"Content-Encoding": "gzip"}, 413, "too_large"),
        (b"not gzip", JSON | {"Content-Encoding": "gzip"}, 400, "malformed"),
        (json.dumps(video()), {"Content-Type": "text/plain"}, 415, "unsupported_media_type"),
        (json.dumps(video()), {}, 415, "unsupported_media_type"),
        (json.dumps(video()), JSON | {"Origin": "https://other.example"}, 403, "foreign_origin"),
        (json.dumps(video()), JSON | {"Origin": "null"}, 403, "foreign_origin"),
        (json.dumps(video()), JSON | {"Host": "rebound.example:8000"}, 403, "foreign_host"),
    ],
    ids=range(11),
)
def test_a_bad_body_or_a_foreign_page_is_refused(service, content, headers, status, code):
    assert_problem(service.http.post("/v1/slices", content=content, headers=headers), status, code)


def test_unknown_routes_methods_and_parameters_get_problem_documents(service):
    assert_problem(service.http.get("/v1/nothing"), 404, "not_found")
    assert_problem(service.http.get("/v1/slices/nothing"), 404, "not_found")
    assert_problem(service.http.patch("/v1/topology"), 405, "method_not_allowed")
    for name, value in (("status", "x"), ("limit", 0), ("cursor", "é")):
        assert service.http.get("/v1/slices", params={name: value}).json()["errors"][0]["field"] == name


def test_a_gzipped_yaml_body_is_read(service):
    headers = {"Content-Type": "application/yaml", "Content-Encoding": "gzip"}
    answer = service.http.post("/v1/quotes", content=gzip.compress(b"template: sd-video"), headers=headers)
    assert answer.json()["cost"] == pytest.approx(132)


@pytest.mark.parametrize("sort", ["oldest", "newest"])
def test_pages_cover_every_slice_once(service, sort):
    names = [service.client.submit(video(), wait=30).id for _ in range(5)]
    seen, query = [], {"limit": 2, "status": "accepted", "sort": sort}
    while (page := service.http.get("/v1/slices", params=query).json())["next"]:
        seen, query = seen + page["slices"], query | {"cursor": page["next"]}
    assert [plan["id"] for plan in seen + page["slices"]] == (names if sort == "oldest" else names[::-1])


def test_a_quote_is_the_plan_that_a_submit_then_gets_and_books_nothing(service):
    request = video()
    quote = service.client.quote(request)
    assert not any(row.booked for row in service.client.resources().resources)
    assert service.client.submit(request, wait=30).placements == quote.placements


def test_a_counter_offer_is_really_accepted(service):
    request = video(users={"distribution": "fixed", "count": 30_000}, income=50_000)
    offer = service.client.quote(request, counter_offers=True).reason.counter_offers[0]
    assert service.client.submit(request | offer.changes(), wait=30).status == "accepted"


def test_a_resize_takes_a_few_fields_and_a_refusal_says_why(service):
    plan = service.client.submit(video(), wait=30)
    grown = service.client.resize(plan.id, {"users": {"distribution": "fixed", "count": 400}})
    assert grown.copies > plan.copies
    with pytest.raises(ServiceError) as refusal:
        service.client.resize(plan.id, {"income": 1, "users": {"distribution": "fixed", "count": 500}})
    assert (refusal.value.code, refusal.value.problem.reason.code) == ("resize_refused", "unprofitable")
    assert service.client.get(plan.id) == grown
    assert_problem(service.http.put(f"/v1/slices/{plan.id}", json=video()), 422, "invalid_input")


def test_a_slice_is_changed_only_as_it_was_seen_if_the_caller_says_so(service):
    name = service.client.submit(video(), wait=30).id
    _, version = service.client.versioned(name)
    answer = service.http.put(f"/v1/slices/{name}", json={"priority": 1}, headers={"If-Match": f'"{version}"'})
    for stale in (version, "nonsense"):
        with pytest.raises(ServiceError) as refusal:
            service.client.resize(name, {"priority": 2}, replaces=stale)
        assert (refusal.value.status, refusal.value.code) == (412, "slice_changed")
    assert service.client.release(name, replaces=answer.headers["ETag"].strip('"')).status == "released"


def test_a_file_can_be_submitted_again_after_its_template_has_gone(service, save):
    service.client.put_template("brief", {"template": "hd-video"})
    file = save("request.yaml", "{id: repeated, template: brief}")
    first = service.cli("submit", file, "--wait", "--json")
    service.client.remove_template("brief")
    assert service.cli("submit", file, "--wait", "--json").stdout == first.stdout != ""


def test_a_batch_answers_with_its_plans_and_a_bound(service):
    requests = [video(), video(template="surveillance")]
    result = service.client.submit_batch(requests, wait=60)
    assert [plan.id for plan in result.plans] == [request["id"] for request in requests]
    assert result.summary.earnings <= result.summary.earnings_upper_bound
    assert service.client.submit_batch(requests, wait=60) == result
    too_many = {"requests": [video() for _ in range(limits.BATCH + 1)]}
    assert_problem(service.http.post("/v1/batches", json=too_many), 422, "invalid_input")


def test_operators_add_and_remove_templates(service):
    service.client.put_template("vip", {"template": "hd-video", "income": 5000})
    assert service.client.submit(video(template="vip"), wait=30).income == 5000
    service.client.remove_template("vip")
    assert list(service.client.templates()) == ["hd-video", "sd-video", "surveillance", "line", "branches"]
    assert_problem(service.http.put("/v1/templates/hd-video", json={"template": "sd-video"}), 409, "built_in_template")


def test_an_edit_of_an_outdated_topology_is_refused(service):
    original, version = service.client.versioned_topology()
    plan = service.client.submit(video(), wait=30)
    report = service.client.set_topology(edits.drain(original, [plan.placements[0].node]), replaces=version)
    assert [(change.id, change.outcome) for change in report.affected] == [(plan.id, "moved")]
    with pytest.raises(ServiceError, match="changed after you read it"):
        service.client.set_topology(original, replaces=version)
    service.client.set_topology(original)


def test_events_resume_from_the_last_id_and_follow_a_booking_to_its_expiry(service):
    service.client.submit(video(), wait=30)
    *_, last = service.client.events("0", follow=False)
    soon = datetime.now(UTC) + timedelta(seconds=4)
    service.client.submit(video(start=soon, end=soon + timedelta(seconds=0.5)))
    types = [event.type for event in islice(service.client.events(last.id), 4)]
    assert types == ["slice.submitted", "slice.accepted", "slice.activated", "slice.expired"]


def test_a_reader_whose_place_in_the_stream_is_gone_is_told(service):
    assert [event.type for event in service.client.events("99999999", follow=False)] == ["events.missed"]


def test_metrics_follow_the_bookings_and_never_name_a_slice(service):
    plan = service.client.submit(video(), wait=30)
    assert plan.id not in service.client.metrics()
    assert service.metric("node_usage") == pytest.approx(len({p.node for p in plan.placements}) / 18)
    assert service.metric("resource_booked", resource="wireless") == pytest.approx(7 * 0.2)
    assert service.metric("max_impact_probability") <= service.metric("impact_probability_limit") == 0.1
    accepted = service.metric("decisions_total", outcome="accepted")
    assert service.metric("acceptance_ratio") == pytest.approx(
        accepted / service.metric("decision_latency_seconds_count")
    )
    assert eventually(lambda: service.metric("queue_depth") == 0)
