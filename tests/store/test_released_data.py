"""What commit 1310650 stored opens whole and carries on, seen through commands and HTTP alone.

That commit wrote `samples/format-1-waiting`: a data folder, an export of the same moment, and what its API answered
then. Its worker was paused, so that a job of each kind waits. Its clock was set three years back, so the sample is
already older than every window and retention; only the periods, in 2200, lie ahead.
"""

import json
import tarfile
from pathlib import Path

import pytest

from slicewright.client import Client
from slicewright.model import edits
from tests.servers import eventually
from tests.service_support import Service
from tests.support import run_cli

SAMPLE = Path(__file__).parent / "samples/format-1-waiting"
THEN = json.loads((SAMPLE / "answers.json").read_text())
ADMIN, ACME = "the-token-of-the-admin", "the-token-of-acme"
SETTINGS = {
    "SLICEWRIGHT_TOKENS": f"admin:{ADMIN},tenant:acme:{ACME}",
    "SLICEWRIGHT_SLICE_RETENTION_HOURS": "2000000",
    "SLICEWRIGHT_EVENT_RETENTION_HOURS": "2000000",
}


def unpack(data, sample=SAMPLE):
    with tarfile.open(sample / "data-folder.tar.gz") as archive:
        for member in filter(tarfile.TarInfo.isfile, archive):
            path = data / Path(member.name).relative_to("data")
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_bytes(archive.extractfile(member).read())


def restore(data):
    done = run_cli("restore", SAMPLE / "export.jsonl", "--data-dir", data)
    assert done.returncode == 0, done.stderr


def as_then(now, then):
    """`now` without the fields that were added since."""
    if isinstance(now, dict) and isinstance(then, dict):
        return {name: as_then(value, then[name]) for name, value in now.items() if name in then}
    if isinstance(now, list) and isinstance(then, list) and len(now) == len(then):
        return list(map(as_then, now, then))
    return now


def assert_kept(now, then):
    assert as_then(now, then) == then


@pytest.mark.parametrize("load", [unpack, restore])
def test_released_data_opens_whole_and_its_waiting_jobs_finish(tmp_path, load):
    service = Service(tmp_path, "--workers", 1, topology=None, env=SETTINGS, token=ADMIN)
    load(service.data)
    with service:
        check_the_waiting_jobs(service)
        check_what_was_stored(service)
        check_the_telemetry(service)
        check_that_it_carries_on(service)
    assert [line for line in service.log() if line["level"] == "error"] == []


def check_the_waiting_jobs(service):
    client = service.client
    answers = {kind: service.http.get(f"/v1/jobs/{job}?wait=50") for kind, job in THEN["jobs"].items()}
    assert {kind: answer.status_code for kind, answer in answers.items()} == dict.fromkeys(answers, 200)
    quote, resize, repair = (answers[kind].json() for kind in ("quote", "resize", "repair"))
    assert (quote["id"], quote["status"]) == ("quoted", "accepted")
    assert client.get("growing").copies == resize["copies"] > THEN["plans"]["growing"]["copies"]
    assert client.request("growing").users.mean == 40
    assert [(change["id"], change["outcome"]) for change in repair["affected"]] == [("moving", "moved")]
    assert {placement.node for placement in client.get("moving").placements} == {"e"}
    for name in ("waiting", "batch-1", "batch-2"):
        assert (THEN["plans"][name]["status"], client.get(name, wait=50).status) == ("pending", "accepted")
    eventually(lambda: client.get("ending").status == "expired")


def check_what_was_stored(service):
    client = service.client
    plans = {plan.id: plan.document() for plan in client.slices()}
    assert list(plans) == list(THEN["plans"])
    for name in ("running", "zürich/1", "shifts", "released", "rejected"):
        assert_kept(plans[name], THEN["plans"][name])
    # The repair that waited explains this one again, in today's words.
    then, now = THEN["plans"]["displaced"], plans["displaced"]
    reason = now["reason"] | {"message": then["reason"]["message"]}
    assert_kept(now | {"reason": reason, "solve_seconds": then["solve_seconds"]}, then)
    assert (plans["displaced"]["status"], len(plans["shifts"]["periods"])) == ("degraded", 2)
    for name in plans.keys() - {"growing"}:
        assert_kept(client.request(name).document(), THEN["requests"][name])
    assert_kept(client.topology().document(), THEN["topology"])
    assert_kept(client.templates()["small"], THEN["template"])
    events = [event.document() for event in client.events("0", follow=False)]
    assert_kept(events[: len(THEN["events"])], THEN["events"])
    assert [event["id"] for event in events] == [f"{number + 1}-0" for number in range(len(events))]
    assert service.metric("decisions_total") == len(plans)
    with Client(service.url, token=ACME) as acme:
        assert [plan.id for plan in acme.slices()] == ["running", "growing", "displaced", "waiting"]
        bills = {bill.id: bill for bill in acme.billing("2000-01", slices=True).slices}
        assert (bills["running"].owed, bills["displaced"].owed) == (THEN["plans"]["running"]["income"], 0)
        assert_kept(acme.submit({"id": "running", "template": "small"}).document(), THEN["plans"]["running"])
    assert client.audit().faults == ()


def check_the_telemetry(service):
    """A silent feed keeps its reserve."""
    measured = [state.document() for state in service.client.resources().resources if state.measured]
    kept = ("node", "source", "target", "resource", "background_mean", "background_std", "reserve", "last_sample")
    assert len(measured) == 2
    assert_kept(measured, [{name: then[name] for name in kept if name in then} for then in THEN["measured"]])


def check_that_it_carries_on(service):
    client = service.client
    assert client.send_telemetry([{"node": "a", "resource": "cpu", "value": 4}], wait=50).applied
    assert client.submit({"id": "new", "template": "small"}, wait=50).status == "accepted"
    client.set_topology(edits.drain(client.topology(), ["c"], drained=False))
    eventually(lambda: client.get("displaced").status == "accepted")
    for plan in list(client.slices()):
        client.release(plan.id)
    assert {state.booked for state in client.resources().resources} == {0}
    assert client.audit().faults == ()
