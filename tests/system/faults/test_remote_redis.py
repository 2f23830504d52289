"""An outside Redis: behind a password, TLS or an ACL, and failing over under Sentinel."""

import shlex
import shutil
import subprocess
import time
from contextlib import ExitStack

import pytest
import redis

from slicewright.store.permissions import least_acl
from tests.servers import eventually, free_port, redis_server
from tests.service_support import FAT_TREE, Service
from tests.support import run_cli
from tests.system.faults.tenants import Tenants, patiently

pytestmark = pytest.mark.skipif(not shutil.which("redis-server"), reason="needs redis-server, for TLS and Sentinel")
PASSWORD, IN_URL = "p@ss/word", "p%40ss%2Fword"
GUARDED = ("--requirepass", PASSWORD, "--masterauth", PASSWORD)


def video(name):
    return {"id": name, "template": "sd-video"}


def test_tls_with_a_password_works_and_an_unknown_certificate_does_not(tmp_path):
    subprocess.run(
        shlex.split(
            "openssl req -x509 -newkey rsa:2048 -nodes -days 1 -keyout key.pem -out cert.pem -subj /CN=test"
            " -addext subjectAltName=IP:127.0.0.1"
        ),
        cwd=tmp_path,
        check=True,
        capture_output=True,
    )
    port = free_port()
    tls = ("--tls-port", port, "--tls-cert-file", "cert.pem", "--tls-key-file", "key.pem", "--tls-auth-clients", "no")
    url, trust = f"rediss://:{IN_URL}@127.0.0.1:{port}/1", f"?ssl_ca_certs={tmp_path / 'cert.pem'}"
    with redis_server(tmp_path, *tls, *GUARDED):
        with Service(tmp_path, "--workers", 1, env={"SLICEWRIGHT_REDIS_URL": url + trust}) as service:
            assert service.client.submit(video("a"), wait=60).status == "accepted"
            log = service.log_file.read_text()
            assert ("not durable" in log, PASSWORD in log, IN_URL in log) == (True, False, False)
        for wrong, cause in ((url, "certificate"), (url.replace(IN_URL, "guess") + trust, "password")):
            done = run_cli("up", "--topology", FAT_TREE, "--port", 0, env={"SLICEWRIGHT_REDIS_URL": wrong}, timeout=60)
            assert (done.returncode, cause in done.stderr) == (1, True), done.stderr


def test_the_whole_service_runs_as_a_user_with_the_least_acl(tmp_path):
    backup, prefix = tmp_path / "backup.jsonl", "slicewright:default:"
    with redis_server(tmp_path) as url, redis.Redis.from_url(url) as admin:
        admin.execute_command("ACL SETUSER", "least", "on", ">pw", *least_acl(prefix).split())
        env = {"SLICEWRIGHT_REDIS_URL": url.replace("//", "//least:pw@").replace("/0", "/1")}
        with Service(tmp_path, "--workers", 1, env=env) as service:
            client = service.client
            assert client.submit(video("a"), wait=60).status == client.quote(video("b")).status == "accepted"
            sample = {"node": client.topology().nodes[0].id, "resource": "cpu", "value": 0, "time": time.time()}
            service.http.post("/v1/telemetry?wait=30", json={"samples": [sample]}).raise_for_status()
            client.put_template("t", {"template": "sd-video"})
            assert (client.release("a").status, service.metric("workers"), client.audit().ok) == ("released", 1, True)
            admin.select(1)
            eventually(lambda: admin.exists(f"{prefix}live:heard"))  # Celery delivers.
            backup.write_bytes(client.export())
        assert run_cli("restore", backup, "--replace", env=env).returncode == 0
        assert [entry for entry in service.log() if entry["level"] != "info"] == []
        optional = {"info", "config|get", "client|setinfo"}
        assert {entry["object"] for entry in admin.acl_log(100)} <= optional


def test_a_failover_under_sentinel_loses_nothing_that_was_acknowledged(tmp_path):
    ports, watcher = [free_port() for _ in range(3)], free_port()
    (tmp_path / "sentinel.conf").write_text(
        f"sentinel monitor main 127.0.0.1 {ports[0]} 1\nsentinel auth-pass main {PASSWORD}\n"
        "sentinel down-after-milliseconds main 1500\nsentinel failover-timeout main 3000\n"
    )
    with ExitStack() as rest, ExitStack() as primary:
        for port in ports:
            (folder := tmp_path / str(port)).mkdir()
            stack, role = (primary, ()) if port == ports[0] else (rest, ("--replicaof", "127.0.0.1", ports[0]))
            stack.enter_context(redis_server(folder, *GUARDED, "--repl-diskless-sync-delay", 0, *role, port=port))
        old, *replicas = (rest.enter_context(redis.Redis("127.0.0.1", port, password=PASSWORD)) for port in ports)
        eventually(lambda: all(each.info("replication")["master_link_status"] == "up" for each in replicas))
        rest.enter_context(redis_server(tmp_path, "--sentinel", port=watcher, config="sentinel.conf"))
        url = f"sentinel://:{IN_URL}@127.0.0.1:{free_port()},127.0.0.1:{watcher}/main"  # The first one is down.
        env = {"SLICEWRIGHT_REDIS_URL": url, "SLICEWRIGHT_WAIT_REPLICAS": "1"}
        service = rest.enter_context(Service(tmp_path, "--workers", 1, env=env))
        client = service.client
        before = client.submit(video("before"), wait=60)
        with Tenants(service.url, seed=1, rate=30) as tenants:
            eventually(lambda: len(tenants.released) > 2)
            # The primary is cut off from its replicas and carries on, which is when writes get lost.
            for replica in replicas:
                replica.config_set("masterauth", "wrong")
            old.client_kill_filter(_type="slave")
            old.set("not waited for", 1)
            refused = service.http.post("/v1/slices", json=video("during"))
            assert (refused.status_code, refused.json()["code"]) == (503, "not_replicated")
            primary.close()
            for replica in replicas:
                replica.config_set("masterauth", PASSWORD)
            patiently(client.submit, video("during"))
            assert patiently(client.get, "during", wait=90).status != "pending"
        tenants.finish(client)
        (new,) = (replica for replica in replicas if replica.info("replication")["role"] == "master")
        new.delete("slicewright:default:live:heard")
        eventually(lambda: new.exists("slicewright:default:live:heard"), 60)  # Celery has followed too.
        assert (new.get("not waited for"), client.audit().ok) == (None, True)
        assert client.get("before").placements == before.placements != ()
        plans, events = {plan.id: plan for plan in client.slices()}, list(client.events("0", follow=False))
        assert (tenants.errors, tenants.acknowledged.keys() - plans.keys()) == ([], set())
        assert {plans[name].status for name in tenants.released} <= {"released", "rejected"}
        assert (tenants.events, tenants.events[-1].slice) == (events[: len(tenants.events)], "the-end")
