"""An outside Redis: behind a password and TLS, and failing over under Sentinel."""

import shlex
import shutil
import subprocess
from contextlib import ExitStack

import pytest
import redis

from tests.servers import eventually, free_port, redis_server
from tests.service_support import FAT_TREE, Service
from tests.support import run_cli
from tests.system.faults.tenants import patiently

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


def test_decisions_carry_on_after_sentinel_promotes_the_replica(tmp_path):
    first, second, watcher = free_port(), free_port(), free_port()
    (tmp_path / "sentinel.conf").write_text(
        f"sentinel monitor main 127.0.0.1 {first} 1\nsentinel auth-pass main {PASSWORD}\n"
        "sentinel down-after-milliseconds main 1500\nsentinel failover-timeout main 3000\n"
    )
    with ExitStack() as rest, ExitStack() as primary:
        primary.enter_context(redis_server(tmp_path, *GUARDED, "--repl-diskless-sync-delay", 0, port=first))
        rest.enter_context(redis_server(tmp_path, *GUARDED, "--replicaof", "127.0.0.1", first, port=second))
        old, new = (rest.enter_context(redis.Redis("127.0.0.1", port, password=PASSWORD)) for port in (first, second))
        eventually(lambda: new.info("replication")["master_link_status"] == "up")
        rest.enter_context(redis_server(tmp_path, "--sentinel", port=watcher, config="sentinel.conf"))
        url = f"sentinel://:{IN_URL}@127.0.0.1:{free_port()},127.0.0.1:{watcher}/main"  # The first one is down.
        service = rest.enter_context(Service(tmp_path, "--workers", 1, env={"SLICEWRIGHT_REDIS_URL": url}))
        client = service.client
        before, events = client.submit(video("before"), wait=60), client.events("0")
        rest.callback(events.close)
        assert next(events).type == "topology.changed"
        written = old.info("replication")["master_repl_offset"]
        eventually(lambda: new.info("replication")["slave_repl_offset"] >= written)

        primary.close()
        patiently(client.submit, video("after"))
        assert patiently(client.get, "after", wait=90).status == "accepted"
        new.delete("slicewright:default:live:heard")
        eventually(lambda: new.exists("slicewright:default:live:heard"), 60)  # Celery has followed too.
        assert (new.info("replication")["role"], client.get("before"), client.audit().ok) == ("master", before, True)
        assert [next(events).slice for _ in range(6)] == ["before"] * 3 + ["after"] * 3
