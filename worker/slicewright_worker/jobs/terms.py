"""The operator's rules for one tenant's next booking."""

from dataclasses import replace
from typing import NamedTuple

from slicewright.model.records import SliceRecord
from slicewright.model.tariffs import Tariff
from slicewright.planning.admission.tenant_limits import TenantLimits
from slicewright.planning.options import Options, Policy
from slicewright.store.database import Database
from slicewright.store.tenants import TenantStore


class Terms(NamedTuple):
    options: Options  # With the policies.
    quota: tuple[str, str] | None  # For the Transaction that books what they allowed.

    def or_tariff(self, tariff: Tariff | None) -> "Terms":
        """With `tariff`, unless the tenant has its own."""
        return (
            self._replace(options=replace(self.options, tariff=tariff)) if tariff and not self.options.tariff else self
        )


def terms_for(database: Database, options: Options, tenant: str | None, resized: SliceRecord | None = None) -> Terms:
    policies: list[Policy] = []
    quota = None
    if tenant:
        account = TenantStore(database).account(tenant)
        quota = tenant, account.mark
        if account.tenant:
            others = (held for name, held in account.holdings.items() if not (resized and name == resized.id))
            options = replace(options, tariff=account.tenant.tariff)
            policies.append(TenantLimits(account.tenant, tuple(each for held in others for each in held), resized))
    return Terms(replace(options, policies=tuple(policies)) if policies else options, quota)
