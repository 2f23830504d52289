"""The poller and remote write, with a real Prometheus and a real node exporter."""

import json
import subprocess
import time

import psutil
import pytest

from slicewright.documents import read_document
from slicewright.formats.series.mapping import load_mapping
from tests.producer.feeds.monitoring import PASSWORD, USER, binary, node_exporter, prometheus, record
from tests.servers import eventually, free_port
from tests.service.telemetry.feed import state_of
from tests.service_support import part
from tests.support import EXAMPLES, run_cli

MAPPINGS = EXAMPLES / "mappings"
RULES = MAPPINGS / "prometheus" / "rules.yml"
CREDENTIALS = {"SLICEWRIGHT_PROMETHEUS_USER": USER, "SLICEWRIGHT_PROMETHEUS_PASSWORD": PASSWORD}
RATES = {
    'ifHCOutOctets{instance="switch",ifAlias="to far"}': 125e6,
    'ifHCInOctets{instance="switch",ifAlias="to far (unmanaged)"}': 250e6,
    'node_cpu_seconds_total{node="guarded",instance="guarded",mode="user"}': 5,
    'node_cpu_seconds_total{node="guarded",instance="guarded",mode="idle"}': 3,
    'container_cpu_usage_seconds_total{node="guarded",namespace="slice-1",container="c"}': 2,
}


@pytest.fixture(scope="module")
def server(tmp_path_factory, service):
    """Asks for a password, holds three hours of counters, scrapes this host, and writes to the service."""
    folder, now = tmp_path_factory.mktemp("prometheus"), round(time.time())
    counters = {name: lambda time, rate=rate: rate * (time - now + 1e5) for name, rate in RATES.items()}
    record(folder, counters, range(now - 4 * 3600, now - 3600, 30))
    with node_exporter() as exporter:
        host = {"targets": [exporter], "labels": {"instance": "polled:9100"}}
        config = {
            "global": {"scrape_interval": "250ms"},
            "scrape_configs": [{"job_name": "host", "static_configs": [host]}],
            "remote_write": [{"url": f"{service.url}/api/v1/write", "queue_config": {"batch_send_deadline": "200ms"}}],
        }
        with prometheus(folder, config, guarded=True) as address:
            yield address


@pytest.fixture
def poll(service, server):
    def run(mapping, *options, credentials=CREDENTIALS, prometheus=server):
        arguments = ("--once", "--json", "--prometheus", prometheus, "--url", service.url, *options)
        return run_cli("telemetry", "prometheus", mapping, *arguments, env=credentials)

    return run


def test_interface_counters_are_backfilled_and_a_second_backfill_counts_once(service, poll):
    receipts = [json.loads(poll(MAPPINGS / "snmp.yaml").stdout) for _ in "12"]
    out, back = state_of(service, source="switch", target="far"), state_of(service, source="far", target="switch")
    assert receipts[0] == receipts[1] and out.samples + back.samples == receipts[0]["accepted"] > 2 * 175
    # Rates taper off at both ends of the three hours.
    assert (out.background_mean, back.background_mean) == pytest.approx((1, 2), rel=0.03)


def test_the_slices_own_load_is_left_out(service, poll):
    done = poll(MAPPINGS / "node-exporter-without-slices.yaml")
    assert done.returncode == 0
    assert state_of(service, node="guarded", resource="cpu").background_mean == pytest.approx(5 - 2, rel=0.02)


def test_prometheus_writes_what_the_mapping_selects(service, server):
    eventually(lambda: state_of(service, node="pushed", resource="memory").measured, 60, every=0.25)
    memory = state_of(service, node="pushed", resource="memory").background_mean
    assert memory == pytest.approx(psutil.virtual_memory().total / 1e9, rel=0.01)
    assert service.metric("telemetry_samples_total", outcome="unmapped") > 0


def test_the_node_exporter_mapping_measures_this_host(service, poll):
    def measured():
        poll(MAPPINGS / "node-exporter.yaml", "--step", "250ms", "--backfill", "1m", "--delay", "0s")
        states = [state_of(service, node="polled", resource=resource) for resource in ("cpu", "memory")]
        return all(state.measured for state in states) and states

    cpu, memory = eventually(measured, 60, every=0.5)
    assert 0 < cpu.background_mean <= psutil.cpu_count()
    assert 0.01 < memory.background_mean < psutil.virtual_memory().total / 1e9


def test_a_wrong_password_ends_the_command_and_is_not_shown(poll, server):
    done = poll(MAPPINGS / "snmp.yaml", prometheus=f"http://{USER}:hunter2@{server}", credentials={})
    assert done.returncode == 1 and "refused the credentials" in done.stderr and "hunter2" not in done.stderr


def test_results_that_all_miss_the_topology_are_a_fault(poll, tmp_path):
    (mapping := tmp_path / "mapping.yaml").write_text("series: [{query: vector(1), node: poled, resource: cpu}]")
    done = poll(mapping, "--backfill", "5m")
    assert done.returncode == 2 and "did you mean 'polled'" in done.stderr


def test_a_wrong_query_names_its_rule(poll, tmp_path):
    (mapping := tmp_path / "mapping.yaml").write_text("series: [{query: 'rate(up', node: a, resource: cpu}]")
    done = poll(mapping)
    assert done.returncode == 2 and "mapping.yaml: series[0].query: " in done.stderr and "parse error" in done.stderr


def test_a_server_that_lacks_a_remote_store_is_not_believed_and_one_with_limits_is(service, poll, tmp_path):
    now = round(time.time())
    record(tmp_path, {"load": lambda time: 6.5}, range(now - 3 * 3600, now - 3600, 60))
    (mapping := tmp_path / "mapping.yaml").write_text("series: [{query: load, node: limited, resource: cpu}]")
    with prometheus(tmp_path, {}, "--query.max-samples=20") as remote:
        (folder := tmp_path / "front").mkdir()
        config = {"remote_read": [{"url": f"http://{remote}/no/such/store", "read_recent": True}]}
        with prometheus(folder, config) as front:
            done = poll(mapping, "--retry-for", "0s", prometheus=front, credentials={})
        assert done.returncode == 1 and "held back: the reply may be incomplete" in done.stderr
        done = poll(mapping, "--backfill", "4h", prometheus=remote, credentials={})
    assert done.returncode == 0 and state_of(service, node="limited", resource="cpu").samples >= 120


def test_the_poller_fills_the_gap_after_an_outage(service, tmp_path):
    def state():
        return state_of(service, node="resumed", resource="cpu")

    (mapping := tmp_path / "mapping.yaml").write_text("series: [{query: vector(2), node: resumed, resource: cpu}]")
    port, log = free_port(), tmp_path / "poller.log"
    options = ("--prometheus", f"127.0.0.1:{port}", "--url", service.url, "--step", "250ms", "--backfill", "0s")
    with part("telemetry", "prometheus", mapping, *options, log=log) as poller:
        with prometheus(tmp_path, {}, port=port):
            before = eventually(lambda: (found := state()).samples and found)
            told = log.read_text().count("will keep trying")
        eventually(lambda: log.read_text().count("will keep trying") > told)
        with prometheus(tmp_path, {}, port=port):
            after = eventually(lambda: (found := state()).samples > before.samples + 8 and found)
    assert after.samples - before.samples == (after.last_sample - before.last_sample).total_seconds() / 0.25
    assert poller.returncode == 0 and "Traceback" not in log.read_text()


def test_the_recording_rules_are_the_mappings_queries():
    mapped = [rule for name in ("node-exporter", "snmp") for rule in load_mapping(MAPPINGS / f"{name}.yaml").series]
    assert read_document(RULES)["groups"][0]["rules"] == [{"record": rule.name, "expr": rule.query} for rule in mapped]
    assert subprocess.run([binary("promtool"), "check", "rules", RULES], capture_output=True).returncode == 0
