"""The compose file, the alerts and the dashboard, against a real Prometheus."""

import json
import math
import re
import shutil
import subprocess
import time
from contextlib import ExitStack

import httpx
import pytest
import yaml

from slicewright.client import Client
from tests.servers import eventually
from tests.support import ROOT
from tests.system.deploy.plain import PlainStack, compose_file
from tests.worker.delivery.receivers import SECRET, Receiver

pytestmark = pytest.mark.skipif(
    not all(map(shutil.which, ("docker-compose", "prometheus", "promtool", "redis-server"))),
    reason="needs docker-compose, prometheus, promtool and redis-server",
)
DEPLOY = ROOT / "deploy"
PANELS = json.loads((DEPLOY / "grafana/dashboards/slicewright.json").read_text())["panels"]
QUERIES = [target["expr"] for panel in PANELS for target in panel.get("targets", [])]


def test_images_are_pinned_and_only_loopback_ports_are_published():
    services, dockerfile = compose_file()["services"], (DEPLOY / "Dockerfile").read_text()
    images = [service["image"] for service in services.values() if "image" in service]
    images += [image for path in DEPLOY.rglob("Dockerfile") for image in re.findall(r"FROM (\S+)", path.read_text())]
    assert all(re.search(r":v?\d+\.\d+\.\d+", image) for image in images)
    assert tuple(map(int, re.findall(r"\d+", services["redis"]["image"]))) >= (7, 4, 6)  # CVE-2025-49844
    assert all("127.0.0.1" in str(port) for service in services.values() for port in service.get("ports", []))
    assert {name for name, service in services.items() if "healthcheck" not in service} == {"demo"}
    assert re.search(r"^USER [1-9]", dockerfile, re.MULTILINE)


def test_containers_can_read_their_files_whatever_the_umask(tmp_path):
    services = yaml.safe_load((ROOT / "docker-compose.yml").read_text())["services"]
    assert not [v for service in services.values() for v in service.get("volumes", []) if v.startswith((".", "/"))]
    for folder in (ROOT / services[name]["build"] for name in ("prometheus", "grafana")):
        copies = [line.split() for line in (folder / "Dockerfile").read_text().splitlines() if line.startswith("COPY")]
        assert copies
        for _, owner, *sources, _ in copies:
            assert owner.startswith("--chown=") and all((folder / source).exists() for source in sources)
    subprocess.run([DEPLOY / "make-secrets", tmp_path], check=True, capture_output=True, umask=0o077)
    assert {path.stat().st_mode & 0o777 for path in tmp_path.iterdir()} == {0o644}


def test_every_alert_passes_its_test_and_has_a_runbook_entry():
    tests = DEPLOY / "prometheus/alerts.test.yml"
    done = subprocess.run(["promtool", "test", "rules", tests], capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    for rule in yaml.safe_load((DEPLOY / "prometheus/alerts.yml").read_text())["groups"][0]["rules"]:
        assert f"alertname: {rule['alert']}\n" in tests.read_text()
        assert f"\n## {rule['alert']}\n" in (ROOT / "docs/runbook.md").read_text()


def test_every_panel_uses_the_provisioned_data_source():
    (source,) = yaml.safe_load((DEPLOY / "grafana/provisioning/datasources/prometheus.yml").read_text())["datasources"]
    assert {panel["datasource"]["uid"] for panel in PANELS if panel["type"] != "row"} == {source["uid"]}


def test_the_compose_commands_run_and_every_dashboard_query_counts_once(tmp_path):
    with (
        ExitStack() as leaving,
        PlainStack(tmp_path) as stack,
        httpx.Client(base_url=f"http://127.0.0.1:{stack.ports['9090']}") as prometheus,
    ):

        def query(expression, at=""):
            answer = prometheus.get("/api/v1/query", params={"query": expression, "time": at}).raise_for_status()
            return [float(row["value"][1]) for row in answer.json()["data"]["result"]]

        for service in (("redis",), ("prometheus",), ("api",), ("worker", 0), ("worker", 1)):
            stack.start(*service)
        eventually(lambda: query("up") == [1, 1, 1], 60)
        demo = stack.start("demo")
        eventually(lambda: "Live traffic" in (demo / "log").read_text(), 90)
        assert query("max(slicewright_workers)") == [2]
        assert httpx.get(f"http://127.0.0.1:{stack.ports['8000']}/metrics").status_code == 401

        admin = (tmp_path / "all-secrets/admin-token").read_text().strip()
        receiver = leaving.enter_context(Receiver())
        with Client(f"http://127.0.0.1:{stack.ports['8000']}", token=admin) as client:
            client.put_webhook("oss", {"url": receiver.url, "secret": SECRET})
        receiver.events(1)

        def agrees_with_one_process(expression):
            """Scrapes are not simultaneous, so the two can differ for a moment, but a double count always would."""
            alone = re.sub(r"(slicewright_\w+)(?:\{|\b)", _only(stack.ports["8000"]), expression)
            now = time.time()
            together, single = sorted(query(expression, now)), sorted(query(alone, now))
            return together and all(map(math.isfinite, together)) and together == pytest.approx(single, rel=0.3)

        for expression in QUERIES:
            eventually(lambda expression=expression: agrees_with_one_process(expression), 60, every=0.3)
        assert not agrees_with_one_process("sum(slicewright_earnings)")
        rules = prometheus.get("/api/v1/rules").json()["data"]["groups"][0]["rules"]
        assert {rule["health"] for rule in rules} == {"ok"}
        assert all(query(name) for rule in rules for name in re.findall(r"slicewright_\w+", rule["query"]))


def _only(port):
    return lambda found: f'{found[1]}{{instance="127.0.0.1:{port}"' + ("," if found[0].endswith("{") else "}")
