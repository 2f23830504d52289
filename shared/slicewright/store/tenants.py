"""What the policies judge by: the limits and holdings of tenants, and the prefixes in use."""

import json
import secrets
from collections import defaultdict
from functools import lru_cache
from typing import NamedTuple

from slicewright.model.tenants import Tenant
from slicewright.slices.footprint import Holding
from slicewright.store import layout
from slicewright.store.database import Database, pairs
from slicewright.store.events import Announce, replace_announced


class Mark(NamedTuple):
    """A token that changes with the data that a policy judges by. A commit checks those that its decision saw."""

    key: str  # Of a hash.
    field: str
    token: str = ""  # Empty while there is none.


PREFIXES = Mark("slices:marks", "prefixes")  # Changes whenever a slice gains a prefix.


def tenant_mark(name: str, token: str = "") -> Mark:
    return Mark("tenants:marks", name, token)


def live_prefixes(database: Database) -> tuple[list[tuple[str, str]], Mark]:
    """Each prefix of a live slice with the slice's id, and the mark at that instant."""
    token, members = database.read(("HGET", PREFIXES.key, PREFIXES.field), ("ZRANGE", "slices:prefixes", "0", "-1"))
    owners = [(prefix, owner) for prefix, owner in (member.decode().split("\t") for member in members)]
    return owners, PREFIXES._replace(token=(token or b"").decode())


class Sent(NamedTuple):
    """The inbox entry that brought a request, and when it was added."""

    entry: str
    time: int


class Account(NamedTuple):
    """A commit that names `mark` goes through only while the limits and the holdings are no more than these."""

    tenant: Tenant | None
    mark: Mark
    holdings: dict[str, list[Holding]]  # By slice. Only read for a tenant with a quota.


class TenantStore:
    def __init__(self, database: Database) -> None:
        self._database = database

    def set(self, name: str, tenant: Tenant | None, event: Announce) -> bool:
        """None removes the limits. Returns whether there were any."""
        mark = secrets.token_hex(6) if tenant and (tenant.quota or tenant.prefixes is not None) else ""
        return replace_announced(self._database, "tenant", name, event, tenant.text() if tenant else "", mark)

    def get(self, name: str) -> Tenant | None:
        with self._database.client(confirm=False) as client:
            return _tenant(client.hget(self._database.key("tenants"), name))

    def all(self) -> dict[str, Tenant]:
        (stored,) = self._database.read(("HGETALL", "tenants"))
        return {name: Tenant.model_validate_json(text) for name, text in pairs(stored).items()}

    def account(self, name: str) -> Account:
        text, mark = self._database.read(("HGET", "tenants", name), ("HGET", "tenants:marks", name))
        # The holdings are read after the mark, so whatever they miss has changed it.
        tenant = _tenant(text)
        holdings = self.holdings(name)[name] if tenant and tenant.quota else {}
        return Account(tenant, tenant_mark(name, (mark or b"").decode()), holdings)

    def holdings(self, name: str | None = None) -> defaultdict[str, dict[str, list[Holding]]]:
        """By tenant and slice."""
        bounds = layout.text_range(f"{name}\t" if name else "")
        found: defaultdict[str, dict[str, list[Holding]]] = defaultdict(dict)
        for member in self._database.read(("ZRANGEBYLEX", "slices:holdings", *bounds))[0]:
            tenant, text, slice_id = member.decode().split("\t")
            found[tenant][slice_id] = _holdings(text)
        return found

    def freed(self) -> dict[str, bytes]:
        """For each tenant, a token that changes whenever some of its quota is freed."""
        return pairs(self._database.read(("HGETALL", "live:freed"))[0])

    def count_requests(self, name: str, count: int, rate: float, sent: Sent | None = None) -> float:
        """0 if they are within the rate. Otherwise they are not counted, and this is the wait in seconds."""
        entry = (sent.entry, sent.time // 1000) if sent else ()
        return int(self._database.run("rate", name, count, rate, *entry)) / 1000


@lru_cache(maxsize=1024)
def _tenant(text: bytes | None) -> Tenant | None:
    return Tenant.model_validate_json(text) if text else None


@lru_cache(maxsize=8192)
def _holdings(text: str) -> list[Holding]:
    return [Holding(*each) for each in json.loads(text)]
