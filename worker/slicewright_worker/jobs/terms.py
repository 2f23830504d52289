"""The operator's rules for one tenant's next booking."""

from dataclasses import replace
from typing import NamedTuple

from slicewright.model.tariffs import Tariff
from slicewright.model.traffic import span_of
from slicewright.planning.options import Options, Policy
from slicewright.planning.policies.prefixes import PrefixRules
from slicewright.planning.policies.quota import TenantLimits
from slicewright.slices.record import SliceRecord
from slicewright.store.database import Database
from slicewright.store.tenants import Mark, TenantStore, live_prefixes


class Terms(NamedTuple):
    options: Options  # With the policies.
    marks: tuple[Mark, ...] = ()  # For the Transaction that books what they allowed.

    def plus(self, policy: Policy) -> "Terms":
        return self._replace(options=replace(self.options, policies=(*self.options.policies, policy)))

    def or_tariff(self, tariff: Tariff | None) -> "Terms":
        """With `tariff`, unless the tenant has its own."""
        return (
            self._replace(options=replace(self.options, tariff=tariff)) if tariff and not self.options.tariff else self
        )


def terms_for(
    database: Database, options: Options, tenant: str | None, resized: SliceRecord | None = None, *, traffic: bool
) -> Terms:
    """`traffic` says whether a request that is to be judged names prefixes. Others need not wait on those."""
    policies: list[Policy] = []
    marks: list[Mark] = []
    allowed = None
    if tenant:
        account = TenantStore(database).account(tenant)
        marks.append(account.mark)
        if account.tenant:
            allowed = account.tenant.prefixes
            others = (held for name, held in account.holdings.items() if not (resized and name == resized.id))
            options = replace(options, tariff=account.tenant.tariff)
            policies.append(TenantLimits(account.tenant, tuple(each for held in others for each in held), resized))
    if traffic:
        owners, mark = live_prefixes(database)
        taken = sorted(span_of(prefix) for prefix, owner in owners if not (resized and owner == resized.id))
        policies.append(PrefixRules(tuple(taken), allowed, resized.prefixes() if resized else ()))
        marks.append(mark)
    return Terms(replace(options, policies=tuple(policies)) if policies else options, tuple(marks))
