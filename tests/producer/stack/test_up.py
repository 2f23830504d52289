"""`slicewright up` as an operator runs it: signals, restarts, crashes and backups."""

import signal

import pytest

from slicewright.model import edits
from tests.servers import eventually
from tests.service_support import FAT_TREE, Service, alive
from tests.support import run_cli


def video(name):
    return {"id": name, "template": "hd-video"}


def test_a_restart_keeps_everything_and_decides_what_was_acknowledged(tmp_path):
    with Service(tmp_path) as service:
        plan = service.client.submit(video("kept"), wait=30)
        service.client.set_topology(edits.resize_node(service.client.topology(), "central-0", {"cpu": 99}))
        service.client.send_telemetry([{"node": "edge-3", "resource": "cpu", "value": 1}] * 30, wait=30)
        resources, children = service.client.resources(), service.children()
        assert service.stop(signal.SIGINT) == 0
        assert not any(map(alive, children))

        service.start()
        assert (service.client.get("kept"), service.client.resources()) == (plan, resources)
        assert service.metric("decisions_total") == 1

        service.part("worker").suspend()
        service.client.submit(video("acknowledged"))
        for child in [*service.children(), service.process]:
            child.kill()
        service.process.wait()
        service.start()
        assert service.client.get("acknowledged", wait=60).status == "accepted"
        assert service.stop() == 0
        assert "Traceback" not in service.log_file.read_text()


def test_up_restarts_each_part_refuses_a_twin_and_replaces_its_own_orphans(tmp_path):
    with Service(tmp_path) as service:
        for name in ("redis", "api", "worker"):
            dead = service.part(name)
            dead.kill()
            eventually(lambda name=name, dead=dead: service.part(name).pid != dead.pid and service.client.ready())
            assert service.client.submit(video(name), wait=60).status == "accepted"

        twin = run_cli("up", "--topology", FAT_TREE, "--data-dir", service.data, "--port", 0, timeout=60)
        assert (twin.returncode, "in use" in twin.stderr) == (1, True)

        orphans = service.children()
        service.stop(signal.SIGKILL)
        assert all(map(alive, orphans))
        service.start()
        assert not any(map(alive, orphans))
        assert service.client.submit(video("after"), wait=60).status == "accepted"
        assert service.client.audit().bookings == 4


def test_an_export_restores_into_a_new_folder_that_carries_on(tmp_path):
    backup = tmp_path / "backup.jsonl"
    (tmp_path / "new").mkdir()
    with Service(tmp_path) as old:
        old.client.put_template("vip", {"template": "hd-video"})
        plan = old.client.submit(video("é漢"), wait=30)
        old.client.send_telemetry([{"node": "edge-3", "resource": "cpu", "value": 1}] * 30, wait=30)
        resources = old.client.resources()
        assert old.cli("export", backup).returncode == old.cli("audit", "--data-dir", old.data).returncode == 0
    new = Service(tmp_path / "new")
    assert run_cli("restore", backup, "--data-dir", new.data).returncode == 0
    assert run_cli("export", "--data-dir", new.data).stdout == backup.read_text()
    with new:
        assert (new.client.get("é漢"), new.client.resources()) == (plan, resources)
        assert new.client.submit({"id": "next", "template": "vip"}, wait=30).status == "accepted"


@pytest.mark.parametrize(
    ("arguments", "code", "message"),
    [
        ((), 2, "pass --topology"),
        (("--topology", "missing.yaml"), 2, "missing.yaml"),
        (("--topology", FAT_TREE, "--workers", 0), 2, "WORKERS"),
        (("--topology", FAT_TREE, "--redis-url", "http://:hunter2@127.0.0.1"), 2, "redis_url"),
    ],
)
def test_a_bad_start_says_why(tmp_path, arguments, code, message):
    done = run_cli("up", "--port", 0, *arguments, cwd=tmp_path, timeout=60)
    assert (done.returncode, message in done.stderr, "hunter2" in done.stderr) == (code, True, False)
