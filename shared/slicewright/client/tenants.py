"""Internal. The calls about tenants."""

from slicewright.client.connection import Connection, Document, route
from slicewright.model.tenants import Tenant, TenantList, TenantState


class TenantCalls(Connection):
    def tenants(self) -> tuple[TenantState, ...]:
        """Those that have limits or live slices."""
        return TenantList.model_validate_json(self._call("GET", "/v1/tenants").content).tenants

    def tenant(self, name: str) -> TenantState:
        return TenantState.model_validate_json(self._call("GET", route("tenants", name)).content)

    def put_tenant(self, name: str, tenant: Tenant | Document) -> TenantState:
        """Replace all of its limits."""
        return TenantState.model_validate_json(self._call("PUT", route("tenants", name), tenant).content)

    def remove_tenant(self, name: str) -> None:
        self._call("DELETE", route("tenants", name))
