"""Sets and shows tenants' limits, and applies those that act before a request is stored."""

import math
from collections.abc import Collection, Mapping

from slicewright.model.base import parse
from slicewright.model.booking import SCALE
from slicewright.model.clock import FOREVER
from slicewright.model.errors import FieldError, InputError, NotFoundError, RateLimitedError
from slicewright.model.resource_names import likely_spelling
from slicewright.model.tariffs import Tariff
from slicewright.model.tenants import TENANT_NAME, Booked, Tenant, TenantList, TenantState, limits_of
from slicewright.service.actors import replaced
from slicewright.slices.footprint import SLICES, Holding, in_whole_units, peak
from slicewright.store.database import Database
from slicewright.store.tenants import Sent, TenantStore


class TenantService:
    def __init__(self, database: Database, store: TenantStore | None = None) -> None:
        self._database, self._store = database, store or TenantStore(database)

    def put(self, name: str, document: object, resources: Collection[str] = ()) -> TenantState:
        """`resources` are the network's, by which to tell a misspelt one."""
        require_tenant_name(name, "name")
        tenant = parse(Tenant, limits_of(document))
        if faults := _misspelt(tenant, {*resources, "bandwidth"}):
            raise InputError.at("", faults)
        self._set(name, tenant)
        return _state(name, tenant, self._store.holdings(name)[name], self._database.now())

    def get(self, name: str, caller: str | None = None) -> TenantState:
        """A `caller` that is a tenant sees only itself."""
        if caller not in (None, name) or not (tenant := self._store.get(name)):
            raise _unknown(name)
        return _state(name, tenant, self._store.holdings(name)[name], self._database.now())

    def remove(self, name: str) -> None:
        if not self._set(name, None):
            raise _unknown(name)

    def _set(self, name: str, tenant: Tenant | None) -> bool:
        new = tenant.document() if tenant else None
        return self._store.set(name, tenant, lambda old: replaced(self._database, "tenant", old, new, tenant=name))

    def all(self, caller: str | None = None) -> TenantList:
        tenants, holdings, now = self._store.all(), self._store.holdings(caller), self._database.now()
        names = [caller] if caller else sorted({*tenants, *holdings})
        return TenantList(tenants=tuple(_state(n, tenants.get(n, Tenant()), holdings[n], now) for n in names))

    def tariff(self, name: str | None) -> Tariff | None:
        return tenant.tariff if name and (tenant := self._store.get(name)) else None

    def let_in(
        self, name: str | None, count: int, priority: int, tariff: Tariff | None = None, sent: Sent | None = None
    ) -> tuple[int, Tariff | None]:
        """Counts requests against the tenant's rate. Gives their priority in the queue, and its tariff or `tariff`."""
        if not (name and (tenant := self._store.get(name))):
            return priority, tariff
        if (rate := tenant.requests_per_second) and (wait := self._store.count_requests(name, count, rate, sent)):
            seconds = math.ceil(wait)
            raise RateLimitedError(f"the limit is {rate:g} requests a second; try again in {seconds} s", seconds)
        return priority if tenant.max_priority is None else min(priority, tenant.max_priority), tenant.tariff or tariff


def require_tenant_name(name: str, field: str) -> None:
    if not TENANT_NAME.fullmatch(name):
        raise InputError.at("", [FieldError(field, "must be up to 100 letters, digits or ._@- characters")])


def _misspelt(tenant: Tenant, known: Collection[str]) -> list[FieldError]:
    """Such a name would limit nothing and charge nothing. One that resembles none may yet be added to the network."""
    named = {
        "quota.resources": tenant.quota.resources if tenant.quota else {},
        "tariff.per_unit_hour": tenant.tariff.per_unit_hour if tenant.tariff else {},
    }
    return [
        FieldError(f"{field}.{name}", f"the network has no such resource; did you mean {meant!r}?")
        for field, amounts in named.items()
        for name in amounts
        if name not in known and (meant := likely_spelling(name, known))
    ]


def _state(name: str, tenant: Tenant, holdings: Mapping[str, list[Holding]], now: int) -> TenantState:
    most = peak((holding for each in holdings.values() for holding in each), now, FOREVER)
    slices = most.pop(SLICES, 0) // SCALE
    booked = Booked(slices=slices, resources=dict(sorted(in_whole_units(most).items())))
    return TenantState(name=name, booked=booked, **dict(tenant))


def _unknown(name: str) -> NotFoundError:
    return NotFoundError(f"no limits are set for the tenant {name!r:.120}")
