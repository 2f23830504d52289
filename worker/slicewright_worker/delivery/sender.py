"""One POST, bounded in time and in what is read back."""

import asyncio
import base64
import os
import socket
import ssl
from contextlib import suppress
from dataclasses import dataclass
from typing import NamedTuple

import httpx

from slicewright import __version__

_REPLY_BYTES, _REPLY_SECONDS = 64 << 10, 0.25


@dataclass(frozen=True, repr=False)
class Message:
    url: str
    headers: dict[str, str]
    body: bytes


class Failure(NamedTuple):
    cause: str  # Shown and logged, so it quotes neither the URL nor the receiver, which may echo credentials.
    retry_after: float = 0


class Sender:
    """Keeps one connection. A bare transport follows no redirect, keeps no cookie, uses no proxy and logs no URL."""

    def __init__(self, tls: ssl.SSLContext, seconds: float) -> None:
        self._transport, self._seconds = httpx.AsyncHTTPTransport(verify=tls), seconds

    async def post(self, message: Message) -> Failure | None:
        try:
            async with asyncio.timeout(self._seconds):
                reply = await self._transport.handle_async_request(_request(message))
        except TimeoutError:
            return Failure(f"no answer within {self._seconds:g} s")
        except (httpx.InvalidURL, UnicodeError):
            return Failure("the URL is not valid")
        except (httpx.HTTPError, OSError) as error:
            return Failure(_cause(error))
        await _discard(reply)
        if reply.is_success:
            return None
        asked = reply.headers.get("Retry-After", "")
        cause = f"answered {reply.status_code}" + ("; redirects are not followed" if reply.is_redirect else "")
        return Failure(cause, float(asked) if asked.isdecimal() else 0)

    async def close(self) -> None:
        await self._transport.aclose()


def _request(message: Message) -> httpx.Request:
    url, headers = httpx.URL(message.url), {"User-Agent": f"slicewright/{__version__}"}
    if url.userinfo:
        headers["Authorization"] = f"Basic {base64.b64encode(f'{url.username}:{url.password}'.encode()).decode()}"
    return httpx.Request("POST", url.copy_with(userinfo=b""), headers=headers | message.headers, content=message.body)


async def _discard(reply: httpx.Response) -> None:
    """The status is the whole answer. A short body is read only so that the connection can be used again."""
    try:
        with suppress(TimeoutError, httpx.HTTPError, OSError):
            async with asyncio.timeout(_REPLY_SECONDS):
                async for _ in reply.aiter_raw():
                    if reply.num_bytes_downloaded > _REPLY_BYTES:
                        break
    finally:
        await reply.aclose()


def _cause(error: BaseException) -> str:
    inner: BaseException | None = error
    while inner:
        if isinstance(inner, ssl.SSLCertVerificationError):
            return f"its certificate is not trusted: {inner.verify_message}"
        if isinstance(inner, ssl.SSLError):
            return f"TLS failed: {inner.reason or 'the connection was closed'}"
        if isinstance(inner, socket.gaierror):
            return "its host name cannot be resolved"
        if isinstance(inner, OSError) and inner.errno:
            return os.strerror(inner.errno).lower()
        inner = inner.exceptions[0] if isinstance(inner, ExceptionGroup) else inner.__cause__ or inner.__context__
    return "cannot connect" if isinstance(error, httpx.ConnectError) else "the connection ended without an HTTP answer"
