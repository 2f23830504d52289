"""Parses the Redis URL (plain, TLS, socket or Sentinel) for both redis-py and Celery."""

import ssl
from dataclasses import dataclass, field
from typing import Any
from urllib.parse import parse_qsl, quote, unquote, urlsplit

import redis
from redis.backoff import NoBackoff
from redis.retry import Retry

from slicewright.model.errors import InputError

_TLS_OPTIONS = ("ssl_ca_certs", "ssl_certfile", "ssl_keyfile")
_FORMS = "redis://[user:password@]host:port/db, rediss://…, unix:///path or sentinel://host:port,host:port/master"
SOCKET_SECONDS = 5.0
CONNECT_SECONDS = 2.0


@dataclass(frozen=True)
class Address:
    hosts: tuple[tuple[str, int], ...]
    socket_path: str | None
    master: str | None
    db: int
    username: str | None
    password: str | None = field(repr=False)
    sentinel_password: str | None = field(repr=False)
    tls: dict[str, Any] | None

    @classmethod
    def parse(cls, url: str) -> "Address":
        try:
            return cls._parse(url)
        except (ValueError, IndexError):
            # The URL may hold a password, so it is not repeated.
            raise InputError(f"redis_url: expected {_FORMS}; percent-encode a password's special characters") from None

    @classmethod
    def _parse(cls, url: str) -> "Address":
        parts = urlsplit(url)
        if parts.scheme not in ("redis", "rediss", "unix", "sentinel", "sentinels") or parts.fragment:
            raise ValueError
        query = dict(parse_qsl(parts.query))
        if query.keys() - {*_TLS_OPTIONS, "db", "sentinel_password"}:
            raise InputError(f"redis_url: the only options are db, sentinel_password, {', '.join(_TLS_OPTIONS)}")
        sentinel, local = parts.scheme.startswith("sentinel"), parts.scheme == "unix"
        steps = [] if local else [step for step in parts.path.split("/") if step]
        master = steps.pop(0) if sentinel else None
        places = [urlsplit(f"//{place}") for place in parts.netloc.rpartition("@")[2].split(",")]
        tls: dict[str, Any] = {"ssl_cert_reqs": ssl.CERT_REQUIRED, "ssl_check_hostname": True}
        tls |= {option: query[option] for option in _TLS_OPTIONS if option in query}
        return cls(
            hosts=tuple((p.hostname or "127.0.0.1", p.port or (26379 if sentinel else 6379)) for p in places),
            socket_path=unquote(parts.path) if local else None,
            master=master,
            db=int(steps[0] if steps else query.get("db", 0)),
            username=unquote(parts.username) if parts.username else None,
            password=unquote(parts.password) if parts.password else None,
            sentinel_password=query.get("sentinel_password"),
            tls=tls if parts.scheme in ("rediss", "sentinels") else None,
        )

    def __str__(self) -> str:
        return self.socket_path or ",".join(_place(*host) for host in self.hosts)

    def client(self, timeout: float = SOCKET_SECONDS) -> redis.Redis:
        """A client that never retries by itself, because a retry could repeat a write."""
        options = self._transport(timeout)
        options.update(db=self.db, username=self.username, password=self.password)
        if self.master:
            sentinel: Any = redis.Sentinel
            master: redis.Redis = sentinel(self.hosts, sentinel_kwargs=self._sentinel()).master_for(
                self.master, **options
            )
            return master
        host, port = self.hosts[0]
        return redis.Redis(host, port, unix_socket_path=self.socket_path, **options)

    def _transport(self, timeout: float) -> dict[str, Any]:
        return {
            "socket_timeout": timeout,
            "socket_connect_timeout": CONNECT_SECONDS,
            "retry": Retry(NoBackoff(), 0),
            "protocol": 2,
            **({"ssl": True, **self.tls} if self.tls else {}),
        }

    def _sentinel(self) -> dict[str, Any]:
        return self._transport(CONNECT_SECONDS) | {"password": self.sentinel_password}

    def broker(self) -> tuple[str, dict[str, Any]]:
        """The URL and transport options that take Celery to the same server."""
        login = f"{quote(self.username or '', safe='')}:{quote(self.password, safe='')}@" if self.password else ""
        if self.socket_path:
            return f"redis+socket://{login}{self.socket_path}?virtual_host={self.db}", {}
        scheme = "sentinel" if self.master else "rediss" if self.tls else "redis"
        url = ";".join(f"{scheme}://{login}{_place(*host)}/{self.db}" for host in self.hosts)
        return url, {"master_name": self.master, "sentinel_kwargs": self._sentinel()} if self.master else {}


def _place(host: str, port: int) -> str:
    return f"[{host}]:{port}" if ":" in host else f"{host}:{port}"
