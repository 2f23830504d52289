"""HTTP with a limit on the request line and headers, which httptools would gather without end."""

from uvicorn.protocols.http.httptools_impl import HttpToolsProtocol

from slicewright.model import limits
from slicewright.model.errors import InputError
from slicewright_producer.api.problems import MEDIA_TYPE, problem


class BoundedHead(HttpToolsProtocol):
    _gathered = 0  # Bytes since the parser last passed anything on. Trailers count too.

    def data_received(self, data: bytes) -> None:
        for start in range(0, len(data), limits.HEADER_BYTES):
            if self.transport.is_closing():
                return
            piece = data[start : start + limits.HEADER_BYTES]
            self._gathered += len(piece)
            super().data_received(piece)
            if self._gathered >= limits.HEADER_BYTES:
                self._refuse()

    def on_headers_complete(self) -> None:
        self._gathered = 0
        super().on_headers_complete()

    def on_body(self, body: bytes) -> None:
        self._gathered = 0
        super().on_body(body)

    def _refuse(self) -> None:
        message = f"the URL and headers take more than {limits.HEADER_BYTES:,} bytes"
        body = problem(InputError(message, code="too_large", status=431)).body
        head = f"HTTP/1.1 431 Request Header Fields Too Large\r\nContent-Type: {MEDIA_TYPE}\r\n"
        self.transport.write(f"{head}Content-Length: {len(body)}\r\nConnection: close\r\n\r\n".encode() + body)
        self.transport.close()
