"""Redis is full, away, or has forgotten what a reader wanted."""

from datetime import UTC, datetime, timedelta

import redis

from tests.servers import eventually, free_port
from tests.service_support import Service, part
from tests.support import EXAMPLES, run_cli
from tests.system.faults.tenants import patiently

VIDEO = {"template": "sd-video"}


def test_a_full_redis_refuses_new_work_but_finishes_releases_expires_and_reports(tmp_path):
    with Service(tmp_path, "--workers", 1) as service, redis.Redis.from_url(service.redis_url()) as server:
        client, worker = service.client, service.part("worker")
        client.submit({"id": "leaving", **VIDEO}, wait=60)
        frozen = [worker, *worker.children()]
        for process in frozen:
            process.suspend()
        client.submit({"id": "acknowledged", **VIDEO})
        client.submit({"id": "brief", **VIDEO, "end": datetime.now(UTC) + timedelta(seconds=4)})
        server.config_set("maxmemory", 1)
        for process in frozen:
            process.resume()

        refusal = service.http.post("/v1/slices", json={"id": "late", **VIDEO})
        assert (refusal.status_code, refusal.json()["code"], client.ready()) == (503, "store_full", False)
        assert client.get("acknowledged", wait=60).status == "accepted"
        assert client.release("leaving").status == "released"
        eventually(lambda: client.get("brief").status in ("expired", "rejected"))
        assert (service.metric("store_full"), client.audit().ok) == (1, True)
        assert "slice.released" in [event.type for event in client.events("0", follow=False)]

        server.config_set("maxmemory", 0)
        assert client.submit({"id": "late", **VIDEO}, wait=60).status == "accepted"
        assert service.metric("store_full") == 0


def test_without_redis_the_answer_is_503_or_exit_1_and_keeps_the_password_secret(tmp_path):
    port, log = free_port(), tmp_path / "api.log"
    env = {"SLICEWRIGHT_REDIS_URL": f"redis://:hunter2@127.0.0.1:{free_port()}", "SLICEWRIGHT_PORT": str(port)}
    url = ("--url", f"http://127.0.0.1:{port}")
    runs = [run_cli("slices", *url), run_cli("audit", env=env), run_cli("up", env=env, cwd=tmp_path, timeout=60)]
    with part("api", log=log, env=env):
        eventually(lambda: "api.listening" in log.read_text())
        runs.append(run_cli("submit", EXAMPLES / "stadium.yaml", *url))
    assert [run.returncode for run in runs] == [1, 1, 1, 1]
    assert "cannot reach" in runs[0].stderr
    assert all("Redis at 127.0.0.1" in text for text in (runs[1].stderr, runs[2].stderr, log.read_text()))
    assert "Redis is unavailable" in runs[3].stderr
    assert "127.0.0.1" not in runs[3].stderr  # The API's callers are not told where Redis is.
    assert "hunter2" not in log.read_text() + "".join(run.stderr for run in runs)


def test_a_reader_that_fell_behind_the_retention_is_told(tmp_path):
    env = {"SLICEWRIGHT_MAX_EVENTS": "2", "SLICEWRIGHT_SLICE_RETENTION_HOURS": "0.0001"}
    with Service(tmp_path, "--workers", 1, env=env) as service:
        client = service.client
        client.submit({"id": "gone", **VIDEO}, wait=60)
        client.submit({"id": "kept", **VIDEO}, wait=60)
        client.release("gone")
        eventually(lambda: [plan.id for plan in client.slices()] == ["kept"])
        eventually(lambda: next(client.events("1-0", follow=False)).type == "events.missed")
        missed, *kept = client.events("1-0", follow=False)
        assert [event.type for event in kept] == ["slice.activated", "slice.released"]
        assert list(client.events(missed.id, follow=False)) == kept
        assert client.audit().ok


def test_a_cut_in_the_middle_of_a_task_does_not_deafen_the_worker(tmp_path):
    with Service(tmp_path, "--workers", 1) as service, redis.Redis.from_url(service.redis_url()) as server:
        service.client.submit({"id": "first", **VIDEO}, wait=60)
        (child,) = service.part("worker").children()
        child.suspend()
        eventually(lambda: server.llen("slicewright:default:live:celery:sweep"))  # So the child holds the bell before.
        server.client_kill_filter(_type="normal")
        server.config_set("maxclients", 1)
        child.resume()
        eventually(lambda: any(entry["action"] == "task.interrupted" for entry in service.log()))
        server.config_set("maxclients", 1000)
        server.delete("slicewright:default:live:heard")
        eventually(lambda: server.exists("slicewright:default:live:heard"))
        assert patiently(service.client.submit, {"id": "second", **VIDEO}, wait=60).status == "accepted"
