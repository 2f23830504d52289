"""A copy read in many steps equals the namespace at one instant, whatever is written between the steps."""

import json
import random
import uuid
from contextlib import closing

import pytest

from slicewright.model.errors import ConflictError, InputError, UnavailableError
from slicewright.service.audit import audit
from slicewright.store import archive, point_in_time
from slicewright.store.database import Database
from slicewright.store.point_in_time import copy_of, key_names, stream_entry
from tests.harness import cores


@pytest.fixture(autouse=True)
def short_steps(monkeypatch):
    monkeypatch.setattr(point_in_time, "STEP_BYTES", 2000)


class Interrupted(Database):
    """Calls `between` before every step of a copy."""

    def __init__(self, settings, between):
        super().__init__(settings)
        self.between, self.steps, self.largest = between, 0, 0

    def run(self, script, *arguments, **options):
        if script != "copy_step":
            return super().run(script, *arguments, **options)
        self.steps += 1
        self.between()
        reply = super().run(script, *arguments, **options)
        self.largest = max(self.largest, len(reply or b""))
        return reply


def in_redis(database):
    with database.client() as r:
        readers = {
            b"string": lambda key: [r.get(key)],
            b"hash": lambda key: sorted(r.hgetall(key).items()),
            b"set": lambda key: sorted(r.smembers(key)),
            b"list": lambda key: r.lrange(key, 0, -1),
            b"zset": lambda key: sorted(r.zrange(key, 0, -1, withscores=True)),
            b"stream": lambda key: [[at, *sum(fields.items(), ())] for at, fields in r.xrange(key)],
        }
        found = {name: readers[r.type(database.key(name))](database.key(name)) for name in key_names(database)}
    return {name: items for name, items in found.items() if items}


def in_copy(copy):
    shapes = {"hash": lambda m, v: (m, v), "set": lambda m, v: m, "zset": lambda m, v: (m, float(v))}
    shapes |= {"stream": lambda m, v: stream_entry(v), "list": lambda m, v: v, "string": lambda m, v: v}
    found = {name: [shapes[kind](*item) for item in copy.items(name)] for name, kind in copy.kinds.items()}
    return {name: items for name, items in found.items() if items}


def any_write(rng, database, rare=1.0):
    member, value = rng.choice([b"", b"\xff\0\t", "é".encode()]) + b"%d" % rng.randrange(400), rng.randbytes(70)
    usual = [
        ("HSET", "hash", member, value, b"second", value),
        ("HDEL", "hash", member, b"second"),
        ("HINCRBY", "numbers", member, 1),
        ("SADD", "set", member),
        ("SREM", "set", member),
        ("ZADD", "zset", rng.random(), member),
        ("ZADD", "zset", "GT", "CH", rng.random(), member),
        ("ZADD", "zset", "GT", rng.random(), member),
        ("ZINCRBY", "zset", 1, member),
        ("RPUSH", "list", value),
        ("XADD", "stream", "*", "field", value),
        ("APPEND", f"tail:é{rng.randrange(9)}", value),
    ]
    unusual = [
        ("ZPOPMIN", "zset"),
        ("ZREMRANGEBYSCORE", "zset", 0, 0.1),
        ("LTRIM", "list", 2, -1),
        ("XTRIM", "stream", "MAXLEN", rng.randrange(40)),
        ("DEL", rng.choice(["set", "stream", "tail:é1"]), database.key("tail:é2")),
    ]
    database.write(*rng.choice(unusual if rng.random() < 0.1 * rare else usual))


@pytest.mark.parametrize("seed", range(4))
def test_the_copy_equals_the_store_at_its_last_step_and_restores_to_it(config, database, seed):
    rng = random.Random(seed)
    for _ in range(1200):
        any_write(rng, database, rare=0)
    with closing(Interrupted(config, lambda: [any_write(rng, database) for _ in range(2)])) as busy:
        assert in_copy(copy_of(busy)) == in_redis(database)
        assert busy.steps > 10
    with closing(Database(config.model_copy(update={"namespace": uuid.uuid4().hex}))) as other:
        archive.restore(other, archive.export(database), "backup")
        assert in_redis(other) == in_redis(database)


def test_an_audit_finds_nothing_while_slices_come_and_go(make_harness, config):
    harness, names = make_harness({"n": 500}), []

    def churn():
        if len(names) < 45:
            names.append(f"s{len(names)}")
            harness.submit(names[-1], **cores(1))
            harness.slices.release(names[len(names) // 2])

    for _ in range(30):
        churn()
    with closing(Interrupted(config, churn)) as busy:
        report = audit(busy)
    assert (report.faults, report.slices) == ((), len(names))
    assert len(names) > 32


def test_many_large_keys_are_read_a_few_at_a_time_and_caught_up_with(config, database, monkeypatch):
    def rewrite():
        for row in range(20):
            database.write("SET", f"background:history:{row}", uuid.uuid4().hex * 100)

    rewrite()
    with closing(Interrupted(config, lambda: None)) as quiet:
        copy_of(quiet)
    assert quiet.largest < 3 * 3200
    monkeypatch.setattr(point_in_time, "_PATIENCE", 2)
    with closing(Interrupted(config, rewrite)) as busy:
        assert in_copy(copy_of(busy)) == in_redis(database)


def test_changes_that_cannot_be_followed_never_give_a_wrong_copy(config, database):
    for member in range(300):
        database.write("HSET", "hash", member, "x" * 100)
    with database.client() as client:

        def lose_the_journal_once():
            if gap.steps == 2:
                database.write("DEL", "hash")
                client.delete(database.key("live:journal"))
                database.write("HSET", "hash", "new", "x")

        with closing(Interrupted(config, lose_the_journal_once)) as gap:
            assert in_copy(copy_of(gap)) == {"hash": [(b"new", b"x")]}
        older = Interrupted(config, lambda: client.incr(database.key("events:last")))
        with closing(older), pytest.raises(UnavailableError, match="older release"):
            copy_of(older)


def test_a_restore_that_fails_late_or_is_overtaken_changes_nothing(database):
    for member in range(50):
        database.write("HSET", "hash", member, "x" * 100)
    database.write("XADD", "stream", "5-0", "a", "b")
    lines, before = list(archive.export(database)), in_redis(database)
    big = json.dumps(["hash", "hash", "big", "x" * 300_000])
    strange = ('["hash", "zset", "1", "a"]', '["s", "stream", "no id", "a", "b"]', '["s", "set", "\\ud800"]', "[1]")
    for line in strange:
        with pytest.raises(InputError, match="checksum"):
            archive.restore(database, [*lines[:3], line, big, *lines[3:]], "backup", replace=True)

    def overtaken():
        yield from lines[:3]
        archive.restore(database, lines, "other", replace=True)
        yield from lines[3:]

    with pytest.raises(ConflictError, match="changed"):
        archive.restore(database, overtaken(), "backup", replace=True)
    assert (in_redis(database), key_names(database, "live:restore")) == (before, [])
