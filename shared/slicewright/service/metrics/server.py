"""A worker's own `/metrics` and `/healthz`, under the same access rules as the API."""

import socket
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from typing import Any

from slicewright.logs import log
from slicewright.model.errors import SlicewrightError
from slicewright.service.access import Access
from slicewright.service.metrics.exposition import CONTENT_TYPE, exposition
from slicewright.service.view import View
from slicewright.settings import Settings
from slicewright.store.database import Database


def serve_metrics(settings: Settings) -> None:
    """Serve from a background thread until the process ends."""
    access, database = Access(settings), Database(settings, public=True)
    view = View(database)

    class Handler(BaseHTTPRequestHandler):
        timeout = 30

        def do_GET(self) -> None:
            try:
                access.check_site(self.headers.get("Host", ""), self.headers.get("Origin"))
                status, body = 200, b"ok\n"
                if self.path != "/healthz":
                    access.caller(self.headers.get("Authorization"), "read")
                    body = exposition(database, view)
            except SlicewrightError as error:
                status, body = error.status, f"{error}\n".encode()
            self.send_response(status)
            self.send_header("Content-Type", CONTENT_TYPE)
            self.send_header("Content-Length", str(len(body)))
            self.end_headers()
            self.wfile.write(body)

        def log_message(self, format: str, *args: Any) -> None:
            """Does not log: every scrape would add a line."""

    class MetricsServer(ThreadingHTTPServer):
        address_family = socket.AF_INET6 if ":" in settings.host else socket.AF_INET

    try:
        server = MetricsServer((settings.host, settings.metrics_port or 0), Handler)
    except OSError as error:
        raise SlicewrightError(f"cannot serve metrics on port {settings.metrics_port}: {error.strerror}") from None
    threading.Thread(target=server.serve_forever, name="metrics", daemon=True).start()
    log("metrics.listening", port=server.server_port)
