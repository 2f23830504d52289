"""Everything that the API may ask of the store, behind one object."""

from collections.abc import Iterator

from slicewright.arrays import Floats
from slicewright.model.replies import AuditReport
from slicewright.model.reports import BottleneckReport, SlaReport
from slicewright.model.shaping import NodeShaping, OffPlanReport
from slicewright.planning.capacity.network import Network
from slicewright.planning.capacity.snapshot import Snapshot
from slicewright.service.billing import BillingService
from slicewright.service.feasibility import FeasibilityService
from slicewright.service.inspection.service import InspectionService
from slicewright.service.metrics.exposition import exposition
from slicewright.service.network import NetworkService
from slicewright.service.off_plan import take_report
from slicewright.service.policies import resource_prices
from slicewright.service.reports.bottlenecks import bottleneck_report
from slicewright.service.reports.sla import sla_report
from slicewright.service.shaping import node_shaping
from slicewright.service.slices import SliceService
from slicewright.service.telemetry.service import TelemetryService
from slicewright.service.tenants import TenantService
from slicewright.service.usage import UsageService
from slicewright.service.view import View
from slicewright.service.wakeup import BackgroundWakeup
from slicewright.service.webhooks import WebhookService
from slicewright.service.whole_store import audit_report, export_chunks
from slicewright.settings import Settings
from slicewright.store import presence
from slicewright.store.database import Database
from slicewright.store.events import Entry as Entry
from slicewright.store.events import EventLog as EventLog
from slicewright.store.events import EventPage as EventPage

_REDIS_SECONDS = 3.0  # A caller would rather have a quick 503.


class Backend:
    """Its methods block on Redis."""

    def __init__(self, settings: Settings) -> None:
        self.settings = settings
        self._database = database = Database(settings, _REDIS_SECONDS, public=True)
        self._wakeup = BackgroundWakeup(database)
        self.view = View(database)
        self.slices = SliceService(database, self._wakeup.send)
        self.feasibility = FeasibilityService(database, self.slices)
        self.operator = NetworkService(database, self.view, self._wakeup.send)
        self.telemetry = TelemetryService(database, self._wakeup.send_aggregate)
        self.tenants = TenantService(database)
        self.webhooks = WebhookService(database)
        self.billing = BillingService(database)
        self.inspection = InspectionService(database, self.view)
        self.usage = UsageService(database)
        self.events = EventLog(database)

    def network(self) -> Network:
        return self.view.current()[0].network

    def shaping(self, node: str) -> NodeShaping:
        return node_shaping(self._database, self.view, node)

    def report_off_plan(self, node: str, report: OffPlanReport) -> None:
        take_report(self._database, self.view, node, report)

    def prices(self, snapshot: Snapshot) -> Floats | None:
        return resource_prices(self._database, snapshot)

    def sla(self, start: str | None, end: str | None, tenant: str | None, caller: str | None) -> SlaReport:
        return sla_report(self._database, start, end, tenant, caller)

    def bottlenecks(self, start: str | None, end: str | None) -> BottleneckReport:
        return bottleneck_report(self._database, self.view, start, end)

    def require_ready(self) -> None:
        presence.require_ready(self._database)

    def metrics(self) -> bytes:
        return exposition(self._database, self.view)

    def audit(self) -> AuditReport:
        return audit_report(self._database)

    def export(self) -> Iterator[bytes]:
        return export_chunks(self._database)

    def close(self) -> None:
        self._wakeup.close()
        self._database.close()
