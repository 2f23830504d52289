"""Slices by place, the calendar, load histories and slices' histories, through the client and the commands."""

import json
import time
from datetime import UTC, datetime, timedelta

import pytest

from slicewright.client import Client
from slicewright.model.errors import SlicewrightError
from tests.servers import eventually
from tests.service_support import Service

TOKENS = {"admin": "admin-0123456789abcdef", "tenant:acme": "acme-0123456789abcdef"}
DAY = [datetime(2040, 1, 2, tzinfo=UTC) + timedelta(days=days) for days in range(8)]
NETWORK = {
    "nodes": [
        {"id": "a", "capacity": {"cpu": 100}},
        {"id": "hub", "maintenance": [{"start": DAY[5].isoformat(), "end": DAY[6].isoformat()}]},
        {"id": "b", "capacity": {"cpu": 100}},
    ],
    "links": [{"source": "a", "target": "hub", "bandwidth": 10}, {"source": "hub", "target": "b", "bandwidth": 10}],
}


def chain(name, first, last, cpu=10, **fields):
    use = {"instance": {"cpu": cpu}, "per_user": {"cpu": {"mean": 1, "std": 0}}}
    return {
        "id": name,
        "income": 1e4,
        "success_probability": 0.9,
        "users": {"distribution": "fixed", "count": 1},
        "functions": [{"name": "in", "nodes": ["a"], **use}, {"name": "out", "nodes": ["b"], **use}],
        "links": [{"source": "in", "target": "out", "instance": 1}],
        "start": DAY[first].isoformat(),
        "end": DAY[last].isoformat(),
        **fields,
    }


@pytest.fixture(scope="module")
def service(tmp_path_factory):
    folder, env = tmp_path_factory.mktemp("inspection"), {"SLICEWRIGHT_TOKENS": ",".join(map(":".join, TOKENS.items()))}
    (folder / "network.json").write_text(json.dumps(NETWORK))
    with Service(folder, "--workers", 1, topology=folder / "network.json", env=env, token=TOKENS["admin"]) as service:
        service.client.submit(chain("a/1", 0, 2), wait=30)
        with Client(service.url, token=TOKENS["tenant:acme"]) as service.acme:
            service.acme.submit(chain("held", 1, 3, hold_seconds=3600), wait=30)
            service.client.submit(chain("large", 1, 2, cpu=95, wait_until=DAY[0].isoformat()), wait=30)
            yield service


def test_a_node_lists_what_it_hosts_or_forwards_a_page_at_a_time(service):
    first = service.client.holders("a", limit=1)
    (holder,) = first.slices
    assert (first.total, holder.id, holder.functions, holder.amounts) == (
        2,
        "a/1",
        ("in",),
        {"cpu": 10, "bandwidth": 1},
    )
    last = service.client.holders("a", limit=1, after=first.next)
    assert (last.slices[0].tenant, last.next) == ("acme", None)
    for page in (service.client.holders("hub"), service.client.holders(link=("b", "hub"))):
        assert [(each.functions, each.amounts) for each in page.slices] == [((), {"bandwidth": 1})] * 2


def test_the_calendar_has_every_kind_and_the_room_hour_by_hour(service):
    week = service.client.calendar(DAY[0], DAY[7])
    assert [(each.id, each.kind) for each in week.entries] == [
        ("held", "hold"),
        ("large", "waiting"),
        ("a/1", "booking"),
    ]
    assert [each.node for each in week.maintenance] == ["hub"]
    room = {each.resource: each for each in week.room}
    assert week.steps[::24] == tuple(DAY[:7])
    assert room["cpu"].booked[::24] == (20, 40, 20, 0, 0, 0, 0)
    assert room["bandwidth"].free[::24] == (38, 36, 38, 40, 40, 0, 40)
    assert service.client.calendar(DAY[2], DAY[3], limit=0).counts == {"hold": 1}
    link = service.client.calendar(DAY[0], DAY[7], link=("a", "hub"))
    assert (link.counts, len(link.maintenance), link.room[0].capacity) == ({"hold": 1, "booking": 1}, 1, 20)
    assert service.client.calendar("2020-01-01T00:00Z").room == ()


def test_the_calendar_follows_changes_and_the_history_keeps_the_latest(service):
    def ends():
        return [each.end for each in service.client.calendar(DAY[3], DAY[5]).entries]

    service.client.submit(chain("busy", 3, 4), wait=30)
    assert ends() == [DAY[4]]
    service.client.resize("busy", {"end": DAY[5].isoformat()})
    assert ends() == [DAY[5]]
    service.client.release("busy")
    assert ends() == []
    history = service.client.history("busy")
    assert history.complete
    assert history.events == tuple(each for each in service.client.events("0", follow=False) if each.slice == "busy")


def test_a_tenant_sees_only_its_own(service):
    week = service.acme.calendar(DAY[0], DAY[7])
    assert (week.counts, week.maintenance, week.room) == ({"hold": 1}, (), ())
    assert service.acme.history("held").complete
    for attempt, status in ((lambda: service.acme.history("a/1"), 404), (lambda: service.acme.calendar(node="x"), 403)):
        with pytest.raises(SlicewrightError) as refused:
            attempt()
        assert refused.value.status == status


def test_the_load_covers_every_sample_however_it_is_stored(service):
    assert service.client.load("b", "cpu").points == ()
    now, values = time.time(), [3 if number % 20 else 4 for number in range(2000)]
    samples = [{"node": "b", "resource": "cpu", "value": value, "time": now - 90 * n} for n, value in enumerate(values)]
    service.http.post("/v1/telemetry?wait=30", json={"samples": samples}).raise_for_status()
    eventually(lambda: sum(point.samples for point in service.client.load("b", "cpu", hours=72).points) == 2000)
    found = service.client.load("b", "cpu", hours=72)
    assert len(found.points) <= 301
    assert sum(point.mean * point.samples for point in found.points) == pytest.approx(sum(values))
    assert max(point.peak for point in found.points) == pytest.approx(4)
    reserve = next(row.reserve for row in service.client.resources("b").resources if row.node)
    assert found.steps[-1].reserve == reserve
    assert found.above_reserve == pytest.approx(sum(value > reserve for value in values) / 2000, abs=0.03)
    assert (found.steps[0].booked, found.steps[-1].booked) == (None, 0)


@pytest.mark.parametrize(
    ("path", "status", "cause"),
    [
        ("holders", 422, "name a node"),
        ("holders?node=hubb", 404, "hub"),
        ("holders?source=a&target=b", 404, "no link"),
        ("holders?source=a", 422, "source and target"),
        ("load?node=a", 422, "resource"),
        ("load?node=a&resource=gpu", 404, "gpu on a"),
        ("load?source=a&target=a", 404, "loopback"),
        ("load?node=a&resource=cpu&hours=nan", 422, "hours"),
        ("calendar?from=soon", 422, "from"),
        ("calendar?from=2040-01-02T00:00Z&to=2040-01-01T00:00Z", 422, "after"),
        ("calendar?from=9999-12-31T00:00Z", 422, "from"),
        ("history/nothing", 404, "no slice"),
    ],
)
def test_a_wrong_question_is_explained(service, path, status, cause):
    answer = service.http.get(f"/v1/{path}")
    assert (answer.status_code, cause in answer.text) == (status, True), answer.text


@pytest.mark.parametrize(
    ("words", "shown"),
    [
        (("holders", "--link", "a", "hub"), "bandwidth=1"),
        (("calendar", "--from", "2040-01-02T00:00Z"), "maintenance"),
        (("load", "b", "cpu"), "samples"),
        (("history", "a/1"), "slice.accepted"),
    ],
)
def test_each_has_a_command(service, words, shown):
    assert shown in service.cli(*words).stdout
    assert json.loads(service.cli(*words, "--json").stdout)


def test_the_calendar_command_lists_a_drain(service):
    before = service.client.topology()
    spare = {"id": "spare", "capacity": {"cpu": 1}, "drained": True}
    service.client.set_topology(NETWORK | {"nodes": [*NETWORK["nodes"], spare]})
    shown = service.cli("calendar", "spare").stdout
    service.client.set_topology(before)
    assert ["drained", "spare"] in [line.split()[:2] for line in shown.splitlines()]
