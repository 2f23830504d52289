"""A typed client for the HTTP API.

with Client("http://127.0.0.1:8000") as client:
    plan = client.submit({"id": "stadium", "template": "hd-video"}, wait=10)
"""

import sys as _sys

from slicewright.client import calls
from slicewright.client.calls import Client
from slicewright.client.connection import Document, ServiceError

__all__ = ["Client", "Document", "ServiceError"]

# These were released as submodules, each with some of the client's methods, so they must still import.
for _name in ("inspection", "network", "operations", "shaping", "slices", "telemetry", "tenants", "usage", "webhooks"):
    globals()[_name] = _sys.modules[f"{__name__}.{_name}"] = calls
