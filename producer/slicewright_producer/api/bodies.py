"""Request bodies in, JSON out. Bodies go through the same readers as files, under a size limit."""

import asyncio
import zlib
from typing import Any

from fastapi import Request, Response
from fastapi.concurrency import run_in_threadpool

from slicewright.model import limits
from slicewright.model.base import Output
from slicewright.model.errors import InputError
from slicewright.service.bodies import BODY, parse_body, too_large

_JSON = ("application/json", "application/jsonl", "application/x-ndjson")
_YAML = ("application/yaml", "application/x-yaml", "text/yaml")
_INLINE_BYTES = 16 << 10  # A larger body is parsed off the event loop.


def unsupported(message: str) -> InputError:
    return InputError(message, code="unsupported_media_type", status=415)


async def read_bytes(request: Request, limit: int) -> bytes:
    """The body as it was sent."""
    declared = request.headers.get("Content-Length", "")
    if declared.isdecimal() and float(declared) > limit:
        raise too_large(limit)
    body = bytearray()
    async for chunk in request.stream():
        body += chunk
        if len(body) > limit:
            raise too_large(limit)
    return bytes(body)


async def read_document(request: Request, limit: int) -> Any:
    """A JSON or YAML body, which may be gzipped. The types that a foreign page can send unasked are refused."""
    if not hasattr(request.state, "document"):  # A check of access may have read it before the route does.
        request.state.document = await _read_document(request, limit)
    return request.state.document


async def _read_document(request: Request, limit: int) -> Any:
    media = request.headers.get("Content-Type", "").partition(";")[0].strip().lower()
    encoding = request.headers.get("Content-Encoding", "identity").strip().lower()
    if media not in _JSON + _YAML:
        raise unsupported("send the header Content-Type: application/json (or application/yaml)")
    if encoding not in ("identity", "gzip"):
        raise unsupported("the only Content-Encoding is gzip")
    body = await read_bytes(request, limit)

    def parse() -> Any:
        return parse_body(_gunzip(body, limit) if encoding == "gzip" else body, limit, yaml=media in _YAML)

    size = limit if encoding == "gzip" else len(body)
    if size < _INLINE_BYTES:
        return parse()
    # Threads share the interpreter, so parsing side by side gains nothing and slows every other caller.
    # Bulk bodies wait in a queue of their own.
    turn: asyncio.Lock = request.app.state.parsing[size > limits.REQUEST_BYTES]
    async with turn:
        return await run_in_threadpool(parse)


def _gunzip(body: bytes, limit: int) -> bytes:
    inflater = zlib.decompressobj(zlib.MAX_WBITS | 16)
    try:
        data = inflater.decompress(body, limit + 1)
    except zlib.error:
        data = b""
    if len(data) > limit:
        raise too_large(limit)
    if not inflater.eof or inflater.unused_data:
        raise InputError(f"{BODY}: not one whole gzip stream", code="malformed", status=400)
    return data


def respond(value: Output, status: int = 200, headers: dict[str, str] | None = None) -> Response:
    return Response(value.text(), status, headers, media_type="application/json")


def takes(schema: str, example: object = None) -> dict[str, Any]:
    """The `openapi_extra` of a route that reads its own body. `schema` names a component from `openapi.py`."""
    content = {"schema": {"$ref": f"#/components/schemas/{schema}"}} | ({"example": example} if example else {})
    return {"requestBody": {"required": True, "content": {"application/json": content}}}
