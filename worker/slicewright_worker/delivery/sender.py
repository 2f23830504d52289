"""Sends one HTTP POST, with a timeout and a limit on how much of the reply is read."""

import asyncio
import base64
import os
import socket
import ssl
from contextlib import suppress
from dataclasses import dataclass
from ipaddress import IPv4Network, IPv6Network, ip_address
from typing import NamedTuple

import httpx

from slicewright import __version__

NOT_ALLOWED = "its address is not in SLICEWRIGHT_ALLOWED_SINKS"
_REPLY_BYTES, _REPLY_SECONDS = 64 << 10, 0.25


@dataclass(frozen=True, repr=False)
class Message:
    url: str
    headers: dict[str, str]
    body: bytes
    allowed: tuple[IPv4Network | IPv6Network, ...] | None = None  # The only addresses that it may be sent to.


class Failure(NamedTuple):
    cause: str  # Shown and logged, so it quotes neither the URL nor the receiver, which may echo credentials.
    retry_after: float = 0


class WebhookSender:
    """Keeps one connection. A bare transport follows no redirect, keeps no cookie, uses no proxy and logs no URL."""

    def __init__(self, tls: ssl.SSLContext, seconds: float) -> None:
        self._transport, self._seconds = httpx.AsyncHTTPTransport(verify=tls), seconds

    async def post(self, message: Message) -> Failure | None:
        try:
            async with asyncio.timeout(self._seconds):
                request = _request(message)
                if message.allowed is not None and not await _pin(request, message.allowed):
                    return Failure(NOT_ALLOWED)
                reply = await self._transport.handle_async_request(request)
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


async def _pin(request: httpx.Request, allowed: tuple[IPv4Network | IPv6Network, ...]) -> bool:
    """Points the request at an allowed IP address of its host, so DNS cannot change it later. False if none is."""
    host = request.url.raw_host.decode()
    for *_, (found, *_) in await asyncio.get_running_loop().getaddrinfo(host, None, type=socket.SOCK_STREAM):
        address = ip_address(found)
        address = getattr(address, "ipv4_mapped", None) or address
        if any(address in network for network in allowed):
            request.url, request.extensions["sni_hostname"] = request.url.copy_with(host=str(address)), host
            return True
    return False


async def _discard(reply: httpx.Response) -> None:
    """Reads and drops a short reply body, so that the connection can be reused. Only the status matters."""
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
