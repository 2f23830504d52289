"""Tokens, roles and tenants."""

import json

import httpx
import pytest

from slicewright.client import Client
from slicewright.model.errors import InputError, SlicewrightError
from slicewright.model.templates import BUILT_IN
from slicewright.service.access import Access, load_tokens
from slicewright.settings import Settings
from tests.service_support import FAT_TREE, Service
from tests.support import run_cli

TOKENS = {name: f"{name}-secret-0123456789" for name in ("admin", "read", "telemetry", "agent", "acme", "zenith")}
INLINE = ",".join(f"{'tenant:' * (name in ('acme', 'zenith'))}{name}:{token}" for name, token in TOKENS.items())
ALLOWED = {
    ("GET", "/v1/slices"): "read acme",
    ("GET", "/v1/slices/x"): "read acme",
    ("GET", "/v1/requests/x"): "read acme",
    ("GET", "/v1/usage/x"): "read acme",
    ("GET", "/v1/jobs/x"): "read acme",
    ("GET", "/v1/events"): "read acme",
    ("GET", "/v1/templates"): "read acme",
    ("PUT", "/v1/confirmations/x"): "acme",
    ("GET", "/v1/tenants"): "read acme",
    ("GET", "/v1/tenants/x"): "read acme",
    ("PUT", "/v1/tenants/x"): "",
    ("DELETE", "/v1/tenants/x"): "",
    ("GET", "/v1/billing"): "read acme",
    ("GET", "/v1/reports/sla"): "read acme",
    ("GET", "/v1/reports/bottlenecks"): "read",
    ("POST", "/v1/quotes"): "read acme",
    ("POST", "/v1/slices"): "acme",
    ("POST", "/v1/batches"): "acme",
    ("PUT", "/v1/slices/x"): "acme",
    ("DELETE", "/v1/slices/x"): "acme",
    ("GET", "/v1/topology"): "read telemetry",
    ("GET", "/v1/resources"): "read",
    ("GET", "/v1/holders"): "read",
    ("GET", "/v1/load"): "read",
    ("GET", "/v1/calendar"): "read acme",
    ("GET", "/v1/history"): "read acme",
    ("GET", "/v1/history/x"): "read acme",
    ("GET", "/metrics"): "read",
    ("POST", "/v1/telemetry"): "telemetry agent acme",
    ("POST", "/v1/telemetry/preview"): "telemetry",
    ("DELETE", "/v1/telemetry"): "",
    ("PUT", "/v1/telemetry"): "",
    ("POST", "/api/v1/write"): "telemetry",
    ("GET", "/v1/whoami"): "read telemetry agent acme",
    ("GET", "/v1/shaping/x"): "read agent",
    ("PUT", "/v1/off-plan/x"): "agent",
    ("PUT", "/v1/topology"): "",
    ("POST", "/v1/relief"): "",
    ("PUT", "/v1/templates/x"): "",
    ("DELETE", "/v1/templates/x"): "",
    ("GET", "/v1/webhooks"): "",
    ("GET", "/v1/webhooks/x"): "",
    ("PUT", "/v1/webhooks/x"): "",
    ("DELETE", "/v1/webhooks/x"): "",
    ("GET", "/v1/audit"): "",
    ("GET", "/v1/export"): "",
}


@pytest.fixture(scope="module")
def service(tmp_path_factory):
    env = {"SLICEWRIGHT_TOKENS": INLINE, "SLICEWRIGHT_LOG_LEVEL": "debug"}
    with Service(tmp_path_factory.mktemp("access"), env=env, token=TOKENS["admin"]) as service:
        yield service


def test_every_documented_route_lets_in_exactly_its_roles(service):
    paths = service.http.get("/openapi.json").json()["paths"]
    routes = {(method.upper(), path.split("{")[0] + "x" * ("{" in path)) for path in paths for method in paths[path]}
    assert routes - ALLOWED.keys() == {("GET", "/healthz"), ("GET", "/readyz")}
    with httpx.Client(base_url=service.url, params={"follow": False}, timeout=60) as http:
        for (method, path), roles in ALLOWED.items():
            for name in (None, "wrong", "admin", "read", "telemetry", "agent", "acme"):
                headers = {"Authorization": f"Bearer {TOKENS.get(name, name)}"} if name else {}
                status = http.request(method, path, headers=headers).status_code
                expected = 401 if name not in TOKENS else None if name in ("admin", *roles.split()) else 403
                assert (status if status in (401, 403) else None) == expected, (method, path, name)


def test_a_tenant_sees_and_changes_only_its_own_slices(service):
    with Client(service.url, token=TOKENS["acme"]) as acme, Client(service.url, token=TOKENS["zenith"]) as zenith:
        request = {"id": "ours", "template": "hd-video"}
        assert acme.submit(request, wait=30).tenant == "acme"
        zenith.submit({"id": "theirs", "template": "hd-video"}, wait=30)
        assert [plan.id for plan in zenith.slices()] == [plan.id for plan in zenith.slices("accepted")] == ["theirs"]
        assert {event.slice for event in zenith.events("0", follow=False)} == {"theirs"}
        for attempt, status in (
            (lambda: zenith.get("ours"), 404),
            (lambda: zenith.request("ours"), 404),
            (lambda: zenith.release("ours"), 404),
            (lambda: zenith.resize("ours", {"income": 901}), 404),
            (lambda: zenith.submit(request), 409),
            (lambda: zenith.submit_batch([request]), 409),
        ):
            with pytest.raises(SlicewrightError) as refusal:
                attempt()
            assert refusal.value.status == status
        assert [(plan.id, plan.status) for plan in service.client.slices()] == [
            ("ours", "accepted"),
            ("theirs", "accepted"),
        ]


def bearer(name):
    return {"Authorization": f"Bearer {TOKENS[name]}"}


@pytest.mark.parametrize("route", ["slices", "batches", "quotes"])
def test_only_an_operator_asks_for_another_tenant_and_then_on_its_terms(service, route):
    name = f"for-{route}"
    service.http.put(f"/v1/tenants/{name}", json={"tariff": {"per_slice": 12_345}}).raise_for_status()
    request = {"id": name, "template": "sd-video"}
    asked = {"json": [request] if route == "batches" else request, "params": {"tenant": name, "wait": 30}}
    assert service.http.post(f"/v1/{route}", headers=bearer("acme"), **asked).status_code == 403
    answer = service.http.post(f"/v1/{route}", **asked).json()
    (plan,) = answer.get("plans", [answer])
    assert plan["income"] == 12_345 and (route == "quotes" or plan["tenant"] == name)
    service.http.delete(f"/v1/slices/{name}")


def test_a_readers_quotes_do_not_use_up_a_tenants_rate(service):
    service.http.put("/v1/tenants/zenith", json={"requests_per_second": 0.01}).raise_for_status()
    statuses = [
        service.http.post("/v1/quotes?tenant=zenith", json={"template": "sd-video"}, headers=bearer(name)).status_code
        for name in ("read", "read", "zenith", "zenith")
    ]
    service.http.delete("/v1/tenants/zenith")
    assert statuses == [200, 200, 200, 429]


def test_a_route_without_a_dry_run_does_nothing_when_asked_for_one(service):
    request = {"id": "tried", "template": "sd-video"}
    refused = service.http.post("/v1/slices?dry_run=true", json=request)
    assert refused.status_code == 422 and "has no dry run" in refused.text
    assert service.http.get("/v1/slices/tried").status_code == 404
    assert service.http.post("/v1/slices?dry_run=false&wait=30", json=request).json()["status"] == "accepted"
    assert service.http.delete("/v1/slices/tried?dry_run=1").status_code == 422
    assert service.http.put("/v1/slices/tried?dry_run=true", json={"priority": 1}).json()["changes"]
    assert service.client.get("tried").status == "accepted"


def test_the_data_folder_is_private_and_no_secret_is_logged_or_on_a_command_line(service):
    password = service.redis_url().split(":")[2].partition("@")[0]
    assert service.data.stat().st_mode & 0o777 == 0o700
    visible = service.log_file.read_text() + " ".join(" ".join(child.cmdline()) for child in service.children())
    assert len(password) > 30
    assert not [secret for secret in (password, *TOKENS.values()) if secret in visible]


@pytest.mark.parametrize("command", [("api",), ("up", "--topology", FAT_TREE), ("worker", "--metrics-port", "0")])
def test_listening_beyond_loopback_without_tokens_is_refused(command, redis_url):
    done = run_cli(*command, "--host", "0.0.0.0", "--redis-url", redis_url, timeout=60)
    assert done.returncode == 2
    assert "without tokens" in done.stderr


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("- {token: hunter2hunter2hunter2, role: root}", r"\[0\].role"),
        ("- {token: hunter2, role: read}", r"\[0\].token"),
        ("- {token: hunter2hunter2hunter2, role: tenant}", r"\[0\].tenant"),
        ("- {token: hunter2hunter2hunter2, role: read, node: a}", r"\[0\].node"),
        ("- {token: hunter2hunter2hunter2, role: agent, node: }", r"\[0\].node"),
        ("- {hunter2hunter2hunter2: admin}", "only fields"),
        ("hunter2: a\nhunter2: b", "line 2"),
        ("[]", "expected a list"),
    ],
)
def test_a_bad_token_file_is_explained_without_quoting_it(tmp_path, text, message):
    (tmp_path / "tokens.yaml").write_text(text)
    with pytest.raises(InputError, match=message) as error:
        load_tokens(tmp_path / "tokens.yaml")
    assert "hunter2" not in str(error.value)


def test_a_proxys_name_can_be_allowed_without_tokens():
    access = Access(Settings(allowed_hosts="slices.internal"))
    access.check_site("slices.internal", "https://slices.internal")
    access.check_site("[::1]:8000", None)
    with pytest.raises(SlicewrightError):
        access.check_site("127.0.0.1:8000", "http://127.0.0.1:3000")


def test_a_tenant_under_a_tariff_states_no_income_and_reads_only_its_own_bill(service, tmp_path):
    assert "pays 5000 per slice" in service.cli("tenants", "set", "zenith", "--per-slice", 5000).stdout
    document = {name: value for name, value in BUILT_IN["hd-video"].items() if name != "income"} | {"id": "=priced"}
    (path := tmp_path / "request.json").write_text(json.dumps(document))
    done = service.cli("submit", path, "--wait", "--json", "--token", TOKENS["zenith"])
    assert json.loads(done.stdout)["plans"][0]["income"] == 5000
    with Client(service.url, token=TOKENS["zenith"]) as zenith, Client(service.url, token=TOKENS["acme"]) as acme:
        assert zenith.quote(document).income == zenith.resize("=priced", document).income == 5000
        assert {bill.id: bill.owed for bill in zenith.billing(slices=True).slices}["=priced"] == 5000
        assert ",zenith,'=priced," in zenith.billing_csv(slices=True)
        assert "zenith" not in acme.billing_csv(slices=True)
        assert ",zenith,'=priced," in zenith.sla_csv()
        assert "=priced" in {row.id for row in zenith.sla().slices} - {row.id for row in acme.sla().slices}
        zenith.release("=priced")
    service.client.remove_tenant("zenith")
