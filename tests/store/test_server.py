"""Servers that are careless, that hide their settings, or that restrict their user."""

import re
from contextlib import closing, contextmanager

import pytest
import redis

from slicewright.service.startup import check_store
from slicewright.settings import Settings
from slicewright.store import archive, permissions, presence
from slicewright.store.database import Database
from tests.harness import Harness, cores
from tests.servers import redis_server
from tests.support import ROOT

DURABLE = ("--appendonly", "yes", "--appendfsync", "always")


@contextmanager
def user(config, rules):
    """The settings of a new user of the shared server."""
    with redis.Redis.from_url(url := config.redis_url.get_secret_value()) as admin:
        admin.execute_command("ACL SETUSER", config.namespace, "on", ">pw", *rules.split())
        yield Settings(redis_url=url.replace("//", f"//{config.namespace}:pw@"), namespace=config.namespace)
        admin.acl_deluser(config.namespace)


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        (DURABLE, []),
        ((), ["not durable"]),
        (("--appendonly", "yes", "--maxmemory-policy", "allkeys-lru"), ["everysec", "allkeys-lru"]),
        ((*DURABLE, "--rename-command", "CONFIG", ""), []),
        ((*DURABLE, "--rename-command", "CONFIG", "", "--rename-command", "INFO", ""), []),
        (("--rename-command", "INFO", ""), ["not durable"]),
        (("--rename-command", "CONFIG", ""), ["not durable"]),
    ],
)
def test_only_a_setting_that_is_seen_to_be_unsafe_draws_a_warning(tmp_path, options, expected):
    with redis_server(tmp_path, *options) as url, closing(Database(Settings(redis_url=url))) as database:
        risks = list(presence.risks(database))
    assert [word in risk for word, risk in zip(expected, risks, strict=True)] == [True] * len(expected)


def test_without_dangerous_commands_or_channels_everything_works_and_only_the_channel_is_mentioned(config):
    with user(config, "~* resetchannels +@all -@dangerous") as settings:
        harness = Harness(settings, {"n": 4})
        with closing(harness.database) as database:
            assert harness.submit("a", **cores(1)).status == "accepted"
            backup = list(archive.export(database))
            archive.restore(database, backup, "backup", replace=True)
            assert (list(archive.export(database)), harness.faults(), list(presence.risks(database))) == (
                backup,
                (),
                [],
            )
            assert ["channel" in found for found in presence.restrictions(database)] == [True]


@pytest.mark.parametrize(
    ("rules", "named"),
    [
        ("~* +@all -xadd", "XADD"),
        ("~* +@all -brpop", "BRPOP"),
        ("~* +@all -@scripting", "(?i)evalsha"),
        ("+@all", "key"),
    ],
)
def test_too_narrow_a_user_is_told_so_before_anything_is_written(config, database, rules, named):
    with user(config, rules) as settings, closing(Database(settings)) as restricted:
        for attempt in (lambda: check_store(settings), lambda: restricted.write("SET", "topology", "{}")):
            with pytest.raises(permissions.ForbiddenError, match=f"{named}.*the least ACL is: ~slicewright:"):
                attempt()
    assert database.read(("GET", "topology")) == [None]


def test_the_check_asks_for_every_command_that_a_script_uses_and_the_least_acl_allows_them(config, database):
    prefix, scripts = database.prefix, (ROOT / "shared/slicewright/store/lua").glob("*.lua")
    lines = permissions.for_service(prefix, replicas=True) + permissions.for_backups(prefix)
    lines += permissions.for_notices(prefix)
    lines += [["XINFO", "GROUPS", f"{prefix}events"], ["XGROUP", "SETID", f"{prefix}events", "any", "0"]]  # Optional.
    used = {name for script in scripts for name in re.findall(r"call\('([A-Z]+)'", script.read_text())}
    assert used - {line[0] for line in lines} == set()
    with user(config, permissions.least_acl(prefix)) as settings, closing(Database(settings)) as least:
        assert least.denied([*lines, ["KEYS", "*"], ["FLUSHALL"], ["GET", "other"]]) == ["KEYS", "FLUSHALL", "GET"]


def test_the_manual_gives_the_least_acl():
    manual = " ".join((ROOT / "docs/operations.md").read_text().replace("\\\n", "").replace("'", "").split())
    assert permissions.least_acl("slicewright:default:") in manual
