"""The operator's rules that may refuse a booking which would fit: quotas, prefixes and prices."""

from collections.abc import Iterable
from dataclasses import replace

from slicewright.planning.options import Options, Policy
from slicewright.planning.policies.prefixes import PrefixRules
from slicewright.planning.policies.price import Pricing
from slicewright.planning.policies.quota import TenantLimits
from slicewright.planning.pricing.history import DemandHistory


def with_policies(
    options: Options,
    account: TenantLimits | None = None,
    prefixes: Iterable[tuple[str, str]] | None = None,
    history: DemandHistory | None = None,
) -> Options:
    """`options` with the rules for one tenant's requests, or without an `account` for the operator's own.

    `prefixes` are those of the live slices, each with the slice's id; requests that name none do not need them.
    With a `history`, admission is priced.
    """
    policies: list[Policy] = []
    if account:
        policies.append(account)
        options = replace(options, tariff=account.tenant.tariff or options.tariff)
    if prefixes is not None:
        policies.append(PrefixRules.of(prefixes, account.tenant.prefixes if account else None))
    if history is not None:
        policies.append(Pricing(history, options, account.name if account else None))
    return replace(options, policies=tuple(policies))
