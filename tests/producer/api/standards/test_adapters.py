"""Both adapters, through the real service."""

import base64
import json
import signal
from concurrent.futures import ThreadPoolExecutor

import pytest
import yaml

from slicewright.documents import load_topology
from slicewright.formats.kinds import detect_kind
from slicewright.model.errors import InputError, SlicewrightError
from slicewright.settings import Settings
from slicewright_producer.stack import supervisor
from slicewright_producer.validation.checks import Reading, check
from tests.producer.api.standards.orders import CAMARA, INLINE, JOBS, TOKENS, bearer, booking
from tests.servers import eventually
from tests.service_support import Service
from tests.support import EXAMPLES
from tests.worker.delivery.receivers import OK, Receiver, status

ACME, OTHER = bearer("acme"), bearer("other")
PROFILE = {"maxNumberofUEs": 100, "activityFactor": 50, "availability": 99.9, "dLThptPerUE": {"guaThpt": 1000}}
CORNERS = ((45.7, 4.8), (45.7, 5), (45.8, 5), (45.8, 4.8))
CITY = {"coverageArea": [{"convexGeoPolygon": [{"latitude": y, "longitude": x} for y, x in CORNERS]}]}
HIGH_CIRCLE = {"areaType": "CIRCLE", "center": {"latitude": 45.754, "longitude": 4.86, "altitude": 9}, "radius": 800}


@pytest.fixture(scope="module")
def running(tmp_path_factory):
    folder = tmp_path_factory.mktemp("standards")
    (folder / "profiles.yaml").write_text("profiles: {sst-1: {template: hd-video, tariff: {per_slice: 777}}}")
    env = {
        "TOKENS": INLINE,
        "ALLOWED_SINKS": "127.0.0.1",
        "ORDER_TIMEOUT": 4,
        "ORDER_PROFILES": folder / "profiles.yaml",
    }
    env = {f"SLICEWRIGHT_{name}": str(value) for name, value in env.items()}
    with Service(folder, topology=EXAMPLES / "lyon.yaml", env=env, token=TOKENS["admin"]) as service:
        yield service


@pytest.fixture
def service(running):
    yield running
    running.client.put_tenant("acme", {})
    for plan in list(running.client.slices("accepted")):
        running.client.release(plan.id)
    assert running.client.audit().ok


def put(service, name, headers=ACME, profile=PROFILE, **attributes):
    body = {"id": name, "attributes": {"profile": profile, **attributes}}
    return service.http.put(JOBS + name, json=body, headers=headers)


def live(service):
    return [plan.id for plan in service.client.slices("accepted")]


def test_a_camara_slice_is_an_ordinary_slice(service):
    created = service.http.post(CAMARA, json=booking(), headers=ACME | {"x-correlator": "a-1"})
    assert (created.status_code, created.headers["x-correlator"]) == (201, "a-1"), created.text
    name = created.json()["sliceId"]
    assert created.json() == booking(sliceId=name) == service.http.get(f"{CAMARA}/{name}", headers=ACME).json()
    (plan,) = service.client.slices(labels={"standard": "camara"})
    assert (plan.id, plan.status, plan.tenant, plan.held_until) == (name, "accepted", "acme", None)
    service.client.resize(name, {"end": "2040-07-01T00:00:00Z"})
    assert service.http.get(f"{CAMARA}/{name}").json()["serviceTime"]["endDate"] == "2040-07-01T00:00:00Z"
    assert service.http.delete(f"{CAMARA}/{name}", headers=OTHER).status_code == 404
    assert [service.http.delete(f"{CAMARA}/{name}", headers=ACME).status_code for _ in range(2)] == [204, 204]
    assert service.http.get(f"{CAMARA}/{name}", headers=ACME).json()["code"] == "NOT_FOUND"


@pytest.mark.parametrize(
    ("changes", "code", "cause"),
    [
        ({"sliceQosProfile": {"maxNumOfDevices": 21}}, "OUT_OF_RANGE", "sliceQosProfile.maxNumOfDevices"),
        ({"sliceQosProfile": {"maxNumOfDevices": "5"}}, "INVALID_ARGUMENT", "sliceQosProfile.maxNumOfDevices"),
        ({"sliceQosProfile": {"upStreamRatePerDevice": {"value": 1}}}, "INVALID_ARGUMENT", "needs its unit"),
        ({"sliceQosProfile": {"jitter": 1}}, "INVALID_ARGUMENT", "jitter"),
        ({"sink": None}, "INVALID_ARGUMENT", "null"),
        ({"sinkCredential": {"credentialType": "hunter2"}}, "INVALID_ARGUMENT", "sinkCredential"),
        ({"serviceTime": {"startDate": "2040-01-01"}}, "INVALID_ARGUMENT", "serviceTime.startDate"),
        ({"serviceTime": {"startDate": "0001-01-01T00:00:00+01:00"}}, "OUT_OF_RANGE", "serviceTime.startDate"),
        (booking(devices=5.5), "INVALID_ARGUMENT", "sliceQosProfile.maxNumOfDevices"),
        ({"serviceArea": HIGH_CIRCLE}, "INVALID_ARGUMENT", "altitude"),
        (booking(latitude=0), "SERVICEAREA_NOT_SUPPORTED", "no radio node"),
        (booking(unit="Tbps"), "RESOURCES_INSUFFICIENT", "wireless"),
    ],
)
def test_camara_errors(service, changes, code, cause):
    answer = service.http.post(CAMARA, json=booking() | changes, headers=ACME)
    assert (answer.json()["code"].rpartition(".")[2], answer.json()["status"]) == (code, answer.status_code)
    assert cause in answer.json()["detail"] and "hunter2" not in answer.text
    assert not live(service)


def test_a_sink_is_called_only_at_an_allowed_address(service):
    secret = {"accessToken": "hunter2", "accessTokenExpiresUtc": "2999-01-01T00:00:00Z", "accessTokenType": "bearer"}
    credential = {"credentialType": "ACCESSTOKEN", **secret}
    with Receiver(status(500), OK) as allowed, Receiver(host="127.0.0.2") as other:
        sinks = (other.url, other.url.replace("127.0.0.2", "2130706434"), allowed.url.replace("127.0.0.1", "localhost"))
        for sink in sinks:
            body = booking(sink=sink, sinkCredential=credential)
            created = service.http.post(CAMARA, json=body, headers=ACME | {"x-correlator": "c"})
            assert created.status_code == 201
        shown = created.text + service.http.get("/v1/export").text + service.http.get("/v1/webhooks").text
        eventually(lambda: len(allowed.calls) == 2 and "sink/" not in service.http.get("/v1/export").text)
        _, headers, sent = allowed.calls[1]
        assert (headers["authorization"], headers["x-correlator"]) == ("Bearer hunter2", "c")
        assert headers["host"].startswith("localhost:") and json.loads(sent)["data"] == created.json()
        assert not other.calls and "hunter2" not in shown + service.log_file.read_text()


def test_an_order_that_is_not_decided_in_time_leaves_no_booking(service):
    workers = [service.part("worker"), *service.part("worker").children(recursive=True)]
    try:
        for process in workers:
            process.send_signal(signal.SIGSTOP)
        with ThreadPoolExecutor(1) as pool:
            job = pool.submit(put, service, "slow")
            assert service.http.post(CAMARA, json=booking(), headers=ACME).json()["code"] == "TIMEOUT"
        assert job.result().json()["attributes"]["processMonitor"]["status"] == "RUNNING"
    finally:
        for process in workers:
            process.send_signal(signal.SIGCONT)
    eventually(lambda: "FEASIBLE" in service.http.get(JOBS + "slow").text and service.client.ready())
    eventually(lambda: not service.metric("queue_depth"))
    assert not live(service)


def test_a_check_books_nothing_and_names_what_it_did_not_check(service):
    profile = {"sst": 2, "topSliceSubnetProfile": PROFILE | {"jitter": 1, "uLThptPerUE": {"guaThpt": 1, "x": 1}}}
    answers = [put(service, "check", profile=profile, other=1) for _ in range(2)]
    assert [answer.status_code for answer in answers] == [201, 200]
    found = service.http.get(JOBS + "check", headers=ACME).json()["attributes"]
    assert (found["feasibilityResult"], found["resourceReservationStatus"]) == ("FEASIBLE", "UNRESERVED")
    nested = "profile.topSliceSubnetProfile"
    assert set(found["uncheckedAttributes"]) == {"profile.sst", f"{nested}.jitter", f"{nested}.uLThptPerUE.x", "other"}
    assert found["processMonitor"]["status"] == "FINSHED" and not live(service)
    assert service.http.get(JOBS + "check", headers=OTHER).status_code == 404
    refusal = put(service, "bad", profile={"availability": 101})
    assert refusal.status_code == 400 and "attributes.profile.availability" in refusal.json()["error"]["errorInfo"]


def test_whole_numbers_may_have_a_point_and_a_3gpp_point_an_altitude(service):
    body = booking(devices=5.0)
    for field in ("downStreamRatePerDevice", "downStreamDelayBudget"):
        body["sliceQosProfile"][field]["value"] *= 1.0
    made = service.http.post(CAMARA, json=body, headers=ACME).json()
    assert json.dumps(made["sliceQosProfile"]) == json.dumps(booking()["sliceQosProfile"])
    area = [{"convexGeoPolygon": [{"latitude": y, "longitude": x, "altitude": 170.5} for y, x in CORNERS]}]
    profile = {"maxNumberofUEs": 200.0, "sst": 1.0, "coverageArea": area, "dLThptPerUE": {"guaThpt": 100}}
    found = put(service, "high", profile=profile, resourceReservation=True).json()["attributes"]
    assert found["uncheckedAttributes"] == ["profile.coverageArea[0].convexGeoPolygon.altitude"]
    assert len(service.client.get(found["sliceId"]).sites) == 4


@pytest.mark.parametrize(
    ("profile", "cause"),
    [
        ({"dLThptPerSlice": {"guaThpt": 900_000_000}}, "wireless"),
        ({"rANSliceSubnetProfile": {"maxNumberofUEs": 1_000_000}}, "wireless"),
        ({"maxNumberOfUEs": 1_000_000}, "size_not_understood: profile.maxNumberOfUEs"),
        ({"availability": 100}, "availability"),
    ],
)
def test_an_infeasible_order_replaces_a_reservation_and_reserves_nothing(service, profile, cause):
    assert "sliceId" in put(service, "edge", resourceReservation=True).json()["attributes"]
    answer = put(service, "edge", profile=profile, resourceReservation=True)
    found = answer.json()["attributes"]
    assert (found["feasibilityResult"], found["resourceReservationStatus"]) == ("INFEASIBLE", "UNRESERVED")
    assert cause in found["inFeasibleReason"] == found["reservationFailureReason"] and not live(service)
    assert service.http.get(JOBS + "edge", headers=ACME).json() == answer.json()
    deleted = service.http.delete(JOBS + "edge", headers=ACME)
    assert (deleted.status_code, deleted.content) == (200, b"")


@pytest.mark.parametrize("more", [{}, CITY, {"maxNumberofUEs": 100_000, "activityFactor": 20}])
def test_a_recommendation_for_the_whole_slice_is_feasible(service, more):
    large = more | {"dLThptPerSlice": {"guaThpt": 90_000_000}}
    found = put(service, "whole", profile=large, recommendationRequest=True).json()["attributes"]
    offered = yaml.safe_load(f"{{{found['recommendedRequirements'].split(';')[0]}}}")
    assert offered.keys() == large.keys() & {"maxNumberofUEs", "dLThptPerSlice"}
    assert put(service, "whole", profile=large | offered).json()["attributes"]["feasibilityResult"] == "FEASIBLE"


def test_a_short_webhook_secret_is_taken_with_a_warning(service):
    short, enough = (f"whsec_{base64.b64encode(bytes(n)).decode()}" for n in (23, 24))
    with Receiver() as receiver:
        url = receiver.url
        assert "warning" not in service.http.put("/v1/webhooks/w", json={"url": url, "secret": enough}).json()
        done = service.cli("webhooks", "set", "w", url, "--secret-file", "-", "--json", input=short)
        assert "24 bytes" in json.loads(done.stdout)["warning"] and "warning: the secret" in done.stderr
        service.client.remove_webhook("w")


def test_tenants_have_job_ids_of_their_own(service):
    def devices(headers):
        answer = service.http.get(JOBS + "same", headers=headers)
        return answer.json()["attributes"]["profile"]["maxNumberofUEs"] if answer.is_success else answer.status_code

    with ThreadPoolExecutor(2) as pool:
        calls = [pool.submit(put, service, "same", who, {"maxNumberofUEs": n}) for who, n in ((ACME, 1), (OTHER, 2))]
    assert ([call.result().status_code for call in calls], devices(ACME), devices(OTHER)) == ([201, 201], 1, 2)
    for who, left in ((ACME, (404, 2)), (OTHER, (404, 404))):
        assert service.http.delete(JOBS + "same", headers=who).is_success
        assert (devices(ACME), devices(OTHER)) == left


def test_only_its_owner_sees_the_secrets_in_a_sinks_url(service):
    with Receiver(status(500)) as failing:
        sink = failing.url.replace("//", "//user:hunter2@") + "?token=hunter2"
        path = f"{CAMARA}/{service.http.post(CAMARA, json=booking(sink=sink), headers=ACME).json()['sliceId']}"
        assert service.http.get(path, headers=ACME).json()["sink"] == sink
        shown = [service.http.get(path, headers=bearer("read")), service.http.get(path), service.http.get("/v1/export")]
        assert all("***@" in answer.text and "hunter2" not in answer.text for answer in shown)


def test_a_reservation_is_a_hold(service):
    def reserve(name, **profile):
        return put(service, name, profile=PROFILE | profile, resourceReservation=True).json()["attributes"]

    first = reserve("r")
    assert first["resourceReservationStatus"] == "RESERVED" and reserve("r") == first
    second = reserve("r", sst=1)
    assert live(service) == [second["sliceId"]] and service.client.get(second["sliceId"]).income == 777
    service.client.confirm(second["sliceId"])
    assert service.http.get(JOBS + "r").json()["attributes"]["resourceReservationStatus"] == "USED"
    assert put(service, "r").status_code == 409
    reserve("unused")
    assert [service.http.delete(JOBS + name).status_code for name in ("r", "unused", "r")] == [200, 200, 404]
    assert live(service) == [second["sliceId"]]


def test_racing_puts_leave_one_hold(service):
    def reserve(devices):
        return put(service, "raced", profile={"maxNumberofUEs": devices}, resourceReservation=True).status_code

    with ThreadPoolExecutor(6) as pool:
        assert set(pool.map(reserve, range(1, 13))) <= {200, 201, 409}
    assert live(service) == [service.http.get(JOBS + "raced").json()["attributes"]["sliceId"]]


def test_orders_are_served_throughout_their_area_and_say_what_they_have_lost(service):
    body = booking()
    body["serviceArea"]["radius"] = 30_000
    name = service.http.post(CAMARA, json=body, headers=ACME).json()["sliceId"]
    jobs = [put(service, job, profile=PROFILE | CITY, resourceReservation=True) for job in ("held", "used")]
    service.client.confirm(jobs[1].json()["attributes"]["sliceId"])
    assert [len(service.client.get(each).sites) for each in live(service)] == [4, 4, 4]

    def shown():
        found = [service.http.get(JOBS + job).json()["attributes"] for job in ("held", "used")]
        reasons = [service.http.get(f"{CAMARA}/{name}").json().get("detail")]
        return reasons + [job.get("reservationFailureReason") for job in found], [j.get("servedShare") for j in found]

    whole = load_topology(EXAMPLES / "lyon.yaml")
    cut = whole.document()
    next(node for node in cut["nodes"] if node["id"] == "stadium")["capacity"]["wireless"] = 1e-6
    try:
        service.client.set_topology(cut)
        reasons, shares = shown()
        assert all("not served: stadium" in reason for reason in reasons) and shares == [0.75, 0.75]
        assert "stadium" in service.http.post(CAMARA, json=body, headers=ACME).json()["detail"]
    finally:
        service.client.set_topology(whole)
    eventually(lambda: shown() == ([None] * 3, [None] * 2))


@pytest.mark.parametrize(
    "changes",
    [
        {"sites": None, "area": {"center": {"latitude": 45.754, "longitude": 4.86}, "radius_km": 1}, "users": 2},
        {"sites": {"users": {"part-dieu": 2}}},
    ],
)
def test_a_booking_with_an_area_or_with_users_by_site_is_read_resized_and_deleted(service, changes):
    name = service.http.post(CAMARA, json=booking(), headers=ACME).json()["sliceId"]
    service.client.resize(name, changes)
    service.client.resize(name, {"end": "2040-06-02T00:00:00Z"})
    shown = service.http.get(f"{CAMARA}/{name}", headers=ACME).json()
    assert (shown["sliceQosProfile"]["maxNumOfDevices"], shown["serviceTime"]["endDate"]) == (2, "2040-06-02T00:00:00Z")
    assert service.http.delete(f"{CAMARA}/{name}", headers=ACME).status_code == 204 and not live(service)


@pytest.mark.parametrize("where", [{}, CITY])
def test_a_recommendation_is_feasible(service, where):
    large = PROFILE | where | {"maxNumberofUEs": 100_000}
    found = put(service, "large", profile=large, recommendationRequest=True).json()["attributes"]
    assert found["feasibilityResult"] == "INFEASIBLE" and "wireless" in found["inFeasibleReason"]
    name, count = found["recommendedRequirements"].split(";")[0].split(": ")
    assert (
        put(service, "large", profile=large | {name: int(count)}).json()["attributes"]["feasibilityResult"]
        == "FEASIBLE"
    )


def test_quotas_and_rates_apply(service):
    service.client.put_tenant("acme", {"quota": {"slices": 1}, "requests_per_second": 1000})
    held = put(service, "kept", resourceReservation=True).json()["attributes"]["sliceId"]
    assert service.http.post(CAMARA, json=booking(), headers=ACME).json()["code"] == "QUOTA_EXCEEDED"
    service.client.put_tenant("acme", {"requests_per_second": 0.05})
    put(service, "uses the rate")
    refused = service.http.post(CAMARA, json=booking(), headers=ACME)
    assert (refused.json()["code"], int(refused.headers["Retry-After"]) > 1) == ("TOO_MANY_REQUESTS", True)
    assert put(service, "kept").status_code == 429 and live(service) == [held]


def test_a_booking_never_shows_more_devices_than_a_resize_left(service):
    made = service.http.post(CAMARA, json=booking(), headers=ACME).json()
    assert made["sliceQosProfile"]["maxNumOfDevices"] > 1
    service.client.resize(made["sliceId"], {"users": 1})
    shown = service.http.get(f"{CAMARA}/{made['sliceId']}", headers=ACME).json()
    assert shown["sliceQosProfile"] == made["sliceQosProfile"] | {"maxNumOfDevices": 1}


def test_limits_are_checked_against_the_networks_resources(service):
    with pytest.raises(SlicewrightError, match="did you mean 'memory'"):
        service.client.put_tenant("acme", {"quota": {"resources": {"ram": 4}}})


def test_bad_profiles_stop_the_service_before_anything_starts(tmp_path):
    (path := tmp_path / "profiles.yaml").write_text("profiles: {default: {tarif: {per_slice: 3}}}")
    assert detect_kind(path) == "profiles"
    fault = r"profiles.yaml: profiles.default.tarif: unknown field"
    with pytest.raises(InputError, match=fault):
        check(path, "profiles", Reading())
    with (
        pytest.raises(InputError, match=fault),
        supervisor.running(Settings(order_profiles=path), None, tmp_path / "d"),
    ):
        pass
    assert not (tmp_path / "d").exists()
