"""Internal. The calls about tenants."""

from datetime import date
from typing import Any

from slicewright.client.connection import Connection, Document, route
from slicewright.model.billing import BillingReport
from slicewright.model.tenants import Tenant, TenantList, TenantState

When = date | str | None


class TenantCalls(Connection):
    def tenants(self) -> tuple[TenantState, ...]:
        """The tenants that have limits or live slices."""
        return TenantList.model_validate_json(self._call("GET", "/v1/tenants").content).tenants

    def tenant(self, name: str) -> TenantState:
        return TenantState.model_validate_json(self._call("GET", route("tenants", name)).content)

    def put_tenant(self, name: str, tenant: Tenant | Document) -> TenantState:
        """Replace all of the tenant's limits."""
        return TenantState.model_validate_json(self._call("PUT", route("tenants", name), tenant).content)

    def remove_tenant(self, name: str) -> None:
        self._call("DELETE", route("tenants", name))

    def billing(
        self, start: When = None, end: When = None, *, tenant: str | None = None, slices: bool = False
    ) -> BillingReport:
        """What each tenant booked and owes over [start, end), by default this month. `slices` lists each slice."""
        return BillingReport.model_validate_json(self._billing(start, end, tenant, slices, "json"))

    def billing_csv(
        self, start: When = None, end: When = None, *, tenant: str | None = None, slices: bool = False
    ) -> str:
        """Like `billing`, as CSV that is safe to open in a spreadsheet."""
        return self._billing(start, end, tenant, slices, "csv")

    def _billing(self, start: When, end: When, tenant: str | None, slices: bool, form: str) -> str:
        period: dict[str, Any] = {"from": start, "to": end}
        period = {name: time.isoformat() if isinstance(time, date) else time for name, time in period.items()}
        return self._call("GET", "/v1/billing", patience=120, tenant=tenant, slices=slices, format=form, **period).text
