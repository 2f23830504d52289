"""A typed client for the HTTP API.

with Client("http://127.0.0.1:8000") as client:
    plan = client.submit({"id": "stadium", "template": "hd-video"}, wait=10)
"""

from slicewright.client.connection import Document, ServiceError
from slicewright.client.inspection import InspectionCalls
from slicewright.client.network import NetworkCalls
from slicewright.client.operations import OperationCalls
from slicewright.client.shaping import ShapingCalls
from slicewright.client.slices import SliceCalls
from slicewright.client.telemetry import TelemetryCalls
from slicewright.client.tenants import TenantCalls
from slicewright.client.usage import UsageCalls
from slicewright.client.webhooks import WebhookCalls

__all__ = ["Client", "Document", "ServiceError"]


class Client(
    SliceCalls,
    NetworkCalls,
    InspectionCalls,
    TelemetryCalls,
    TenantCalls,
    UsageCalls,
    WebhookCalls,
    ShapingCalls,
    OperationCalls,
):
    """Every method raises SlicewrightError. Requests and topologies may be models or plain mappings."""
