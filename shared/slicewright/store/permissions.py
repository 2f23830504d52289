"""The Redis ACL that the service needs, and the command lines with which to test it."""

from slicewright.model.errors import UnavailableError

# By data type rather than by command, so that a user made today serves later releases.
_GRANTS = (
    "+@string +@hash +@set +@sortedset +@list +@stream +@transaction -@dangerous "
    "+del +unlink +exists +expire +pexpire +pttl +type +scan +rename "
    "+evalsha +script|load +time +ping +select +wait +publish +subscribe +unsubscribe"
)
# Commands by their minimum number of arguments. An ACL check on Redis 7.0 must not be given fewer.
_SERVICE = {
    0: "TIME PING MULTI EXEC",
    1: "DEL EXISTS GET HGETALL HKEYS HLEN INCR LLEN MGET PTTL SCARD SMEMBERS UNLINK XLEN ZCARD ZPOPMIN",
    2: "APPEND BRPOP EXPIRE HDEL HEXISTS HGET HMGET LINDEX LPUSH PEXPIRE RPUSH SADD SET SISMEMBER SREM ZREM ZSCORE "
    "XDEL XSETID",
    3: "HINCRBY HSET LTRIM SETRANGE XRANGE XREVRANGE XTRIM ZADD ZCOUNT ZLEXCOUNT ZRANGE ZRANGEBYLEX "
    "ZRANGEBYSCORE ZREMRANGEBYSCORE ZREVRANGEBYLEX",
    4: "XADD",
}
_BACKUPS = {1: "SCAN STRLEN TYPE", 2: "HSCAN RENAME SMISMEMBER SSCAN ZMSCORE ZSCAN", 3: "LRANGE"}

Line = list[str]


class ForbiddenError(UnavailableError):
    """The Redis user's ACL is too narrow. Waiting does not help."""


def least_acl(prefix: str) -> str:
    """The rules for `ACL SETUSER`, after the user's name and password."""
    return f"~{prefix}* resetchannels &{prefix}commits -@all {_GRANTS}"


def producer_acl(prefix: str) -> str:
    """Likewise, for a program that only adds to the inbox and reads the events."""
    return f"resetchannels -@all +ping +select (~{prefix}inbox +xadd) (~{prefix}events +xread +xrange +xrevrange)"


def for_service(prefix: str, *, replicas: bool) -> list[Line]:
    reading = ["XREAD", "STREAMS", f"{prefix}any", "0"]
    return [*_lines(_SERVICE, prefix), reading] + ([["WAIT", "0", "0"]] if replicas else [])


def for_backups(prefix: str) -> list[Line]:
    return _lines(_BACKUPS, prefix)


def for_notices(prefix: str) -> list[Line]:
    return [["PUBLISH", f"{prefix}commits", ""], ["SUBSCRIBE", f"{prefix}commits"]]


def _lines(commands: dict[int, str], prefix: str) -> list[Line]:
    return [[name, *[f"{prefix}any"] * count] for count, names in commands.items() for name in names.split()]
