"""The stored format, archives and the audit."""

import uuid
from contextlib import closing

import pytest

from slicewright.model import edits
from slicewright.model.errors import ConflictError, InputError, SlicewrightError
from slicewright.service.audit import audit
from slicewright.service.resources import ResourceTable
from slicewright.store import archive
from slicewright.store.address import Address
from slicewright.store.database import FORMAT, Database
from tests.harness import Harness, cores, hosts
from tests.support import ROOT


def test_a_newer_format_is_refused_for_reading_and_writing(make_harness):
    harness = make_harness({"n": 4})
    with harness.database.client() as client:
        client.set(harness.database.key("format"), FORMAT + 1)
        for attempt in (harness.database.check_format, harness.view.current, lambda: harness.post("a")):
            with pytest.raises(SlicewrightError, match="upgrade"):
                attempt()
        client.set(harness.database.key("format"), FORMAT)
    assert harness.story("a") == []


def test_the_sample_of_format_1_opens_whole_and_carries_on(harness):
    archive.restore(harness.database, (ROOT / "tests/store/samples/format-1.jsonl").read_text(), "sample", replace=True)
    harness.wait(0.01)
    statuses = {"running": "accepted", "shifts": "accepted", "displaced": "degraded", "waiting": "pending"}
    statuses |= {"released": "released", "rejected": "rejected"}
    assert {name: harness.plan(name).status for name in statuses} == statuses
    assert (hosts(harness.plan("running")), harness.plan("running").tenant) == ({"a": 8}, "acme")
    assert (len(harness.events()), harness.faults(), "small" in harness.operator.templates()) == (18, (), True)

    harness.post("running", "acme", **cores(8))  # Still known as a repeat.
    harness.feed(1, node="b", resource="cpu")  # Also folds the sample for `a` that was waiting.
    a = ResourceTable.of(harness.view.current()[0], 900).rows()[0]
    assert (a["samples"], a["background_mean"]) == (21, pytest.approx(1.009, abs=0.001))
    harness.result(harness.operator.set_topology(edits.drain(harness.topology(), ["c"], drained=False)))
    harness.wait(4)
    harness.sweep()
    assert [harness.plan(name).status for name in ("waiting", "displaced", "shifts")] == ["accepted"] * 2 + ["expired"]
    for name in statuses:
        harness.slices.release(name)
    assert harness.ledger() == {}


def test_namespaces_keep_networks_apart(make_harness):
    one, other = make_harness({"n": 4}), make_harness({"n": 4}, namespace=uuid.uuid4().hex)
    assert one.submit("a", **cores(4)).status == other.submit("a", **cores(3)).status == "accepted"


def test_restore_refuses_a_damaged_archive_and_a_namespace_in_use(make_harness, config):
    harness = make_harness({"n": 4})
    harness.submit("a", **cores(1))
    text = "".join(archive.export(harness.database))
    with closing(Database(config.model_copy(update={"namespace": uuid.uuid4().hex}))) as empty:
        endless = text.replace(f'"format": {FORMAT}', '"format": Infinity')
        for damaged in (text[:-200], text.replace("accepted", "rejected"), endless, "{}", ""):
            with pytest.raises(InputError, match=r"backup\.jsonl"):
                archive.restore(empty, damaged, "backup.jsonl")
        with pytest.raises(SlicewrightError, match="upgrade"):
            archive.restore(empty, text.replace(f'"format": {FORMAT}', '"format": 99'), "backup.jsonl")
        assert len(list(archive.export(empty))) == 2  # The header and the checksum.
    with pytest.raises(ConflictError):
        archive.restore(harness.database, text, "backup.jsonl")


def test_a_worker_notices_that_history_was_rewritten_under_it(make_harness):
    harness = make_harness({"n": 4})
    harness.submit("a", **cores(1))
    backup = "".join(archive.export(harness.database))
    harness.submit("lost", **cores(1))
    harness.view.current()
    archive.restore(harness.database, backup, "backup", replace=True)
    harness.post("b", **cores(3))
    harness.other_worker().run(harness.queue.claim())  # The revision is again the one that the first worker saw.
    assert harness.submit("c", **cores(1)).status == "rejected"


@pytest.mark.parametrize(
    ("command", "fault"),
    [
        (lambda r, key: r.hincrby(key("ledger"), r.hkeys(key("ledger"))[0], 10**9), "the plans add up to 1.0"),
        (lambda r, key: r.hincrby(key("ledger"), r.hkeys(key("ledger"))[0], 9 * 10**9), "its capacity is 4"),
        (lambda r, key: r.hdel(key("slices"), "a"), "were submitted"),
        (lambda r, key: r.delete(key("slices:holders")), "slices:holders"),
        (lambda r, key: r.zadd(key("slices:due"), {"stray": 1}), "slices:due disagrees with the slices at 'stray'"),
        (lambda r, key: r.hset(key("slices"), "a", b"{\xff"), "slice 'a' cannot be read"),
        (lambda r, key: r.hset(key("jobs"), "j", "[]"), "job 'j' cannot be read"),
        (lambda r, key: r.delete(key("jobs:waiting")), "no job will decide it"),
        (lambda r, key: r.hset(key("counters"), "booked\tcost", 1), "the counter"),
    ],
)
def test_the_audit_finds_damage(config, command, fault):
    harness = Harness(config, {"n": 4})
    harness.submit("a", **cores(1))
    harness.post("waiting", **cores(1))
    with closing(harness.database), harness.database.client() as client:
        command(client, harness.database.key)
        assert any(fault in found for found in harness.faults()), harness.faults()


@pytest.mark.parametrize(
    ("url", "broker"),
    [
        ("redis://127.0.0.1", "redis://127.0.0.1:6379/0"),
        ("rediss://me:p%40ss@[::1]:7000/2", "rediss://me:p%40ss@[::1]:7000/2"),
        ("sentinel://:pw@a,b:5/main/3", "sentinel://:pw@a:26379/3;sentinel://:pw@b:5/3"),
        ("unix:///run/r.sock?db=1", "redis+socket:///run/r.sock?virtual_host=1"),
    ],
)
def test_one_url_serves_both_redis_and_celery(url, broker):
    assert Address.parse(url).broker()[0] == broker


def test_format_1_is_audited_and_exported_as_it_is(database):
    sample = (ROOT / "tests/store/samples/format-1.jsonl").read_text()
    archive.restore(database, sample, "sample")
    assert audit(database).faults == ()
    assert sorted(list(archive.export(database))[:-1]) == sorted(sample.splitlines(keepends=True)[:-1])


def test_an_unreadable_slice_is_a_fault_and_is_exported_as_it_is(config):
    harness = Harness(config, {"n": 4})
    with closing(harness.database) as database:
        harness.submit("a", **cores(5))
        database.write("HSET", "slices", "a", b"{\xff")
        archive.restore(database, archive.export(database), "backup", replace=True)
        assert database.read(("HGET", "slices", "a")) == [b"{\xff"]
        assert [fault.partition(":")[0] for fault in harness.faults()] == ["slice 'a' cannot be read"]


def test_slices_may_sit_on_a_drained_node_only_until_the_repair(config):
    harness = Harness(config, {"n": 4})
    with closing(harness.database) as database:
        harness.submit("a", **cores(1))
        harness.operator.set_topology(edits.drain(harness.topology(), ["n"]))
        assert harness.faults() == ()
        database.write("SET", "topology:repaired", 1)
        assert "it is drained" in harness.faults()[0]
