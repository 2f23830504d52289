"""Receivers on loopback, which check what they get with the two public libraries."""

import base64
import threading
from contextlib import suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

from cloudevents.core.bindings.http import HTTPMessage, from_http_event
from standardwebhooks import Webhook

from tests.servers import eventually

KEY = base64.b64encode(b"a key that only the tests know..").decode()
SECRET = f"whsec_{KEY}"


def status(code, **headers):
    def answer(handler):
        handler.send_response(code)
        for name, value in (headers | {"Content-Length": "0"}).items():
            handler.send_header(name, value)
        handler.end_headers()

    return answer


def endless(head, piece, pause):
    def answer(handler):
        handler.close_connection = True
        handler.wfile.write(head)
        while not handler.server.closing.wait(pause):
            handler.wfile.write(piece)

    return answer


OK = status(204)
SILENT = endless(b"", b"", 0.05)


class Receiver(ThreadingHTTPServer):
    """Gives the `answers` in turn, and the last one from then on."""

    def __init__(self, *answers, tls=None, host="127.0.0.1"):
        super().__init__((host, 0), _Handler)
        if tls:
            self.socket = tls.wrap_socket(self.socket, server_side=True)
        self.answers, self.closing = list(answers or [OK]), threading.Event()
        self.calls = []  # Path, headers and body.
        self.url = f"http{'s' * bool(tls)}://{host}:{self.server_port}/events"
        threading.Thread(target=self.serve_forever, args=(0.01,)).start()

    def __exit__(self, *_):
        self.closing.set()
        self.shutdown()
        self.server_close()

    def events(self, least=0):
        eventually(lambda: len(self.calls) >= least, every=0.01)
        found = []
        for _, headers, body in list(self.calls):
            Webhook(SECRET).verify(body, headers)
            found.append(from_http_event(HTTPMessage(headers, body)))
            assert found[-1].get_id() == headers["webhook-id"]
        return found

    def numbers(self, least=0):
        return [int(event.get_data()["id"].removesuffix("-0")) for event in self.events(least)]


class _Handler(BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"

    def handle(self):
        with suppress(OSError):
            super().handle()

    def do_POST(self):
        size, answers = int(self.headers["Content-Length"]), self.server.answers
        if len(body := self.rfile.read(size)) == size:
            answer = answers.pop(0) if len(answers) > 1 else answers[0]
            self.server.calls.append((self.path, {name.lower(): value for name, value in self.headers.items()}, body))
            answer(self)

    def log_message(self, *_):
        pass
