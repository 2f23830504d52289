"""Serves the console's files. They hold no data, so they need no token."""

import hashlib
from functools import cache
from pathlib import Path
from typing import Annotated

from fastapi import APIRouter, Header, Response

from slicewright.model.errors import NotFoundError

router = APIRouter(include_in_schema=False)
IfNoneMatch = Annotated[str, Header()]

_FOLDER = Path(__file__).parent.parent / "console"
# Not from `mimetypes`, which follows the host's settings: a browser refuses a module of the wrong type.
_TYPES = {".html": "text/html", ".css": "text/css", ".js": "text/javascript", ".svg": "image/svg+xml"}
_POLICY = (
    "default-src 'none'",
    "script-src 'self'",
    "style-src 'self'",
    "img-src 'self'",
    "connect-src 'self'",
    "base-uri 'none'",
    "form-action 'none'",
    "frame-ancestors 'none'",
    # With no policy allowed, the browser refuses to parse any string as markup.
    "require-trusted-types-for 'script'",
    "trusted-types 'none'",
)
_HEADERS = {
    "Content-Security-Policy": "; ".join(_POLICY),
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "same-origin",
    "Cache-Control": "no-cache",  # Always revalidated, so that an upgrade never mixes old and new modules.
}


@router.api_route("/", methods=["GET", "HEAD"])
async def page(if_none_match: IfNoneMatch = "") -> Response:
    return await asset("index.html", if_none_match)


@router.get("/console/{name:path}")
async def asset(name: str, if_none_match: IfNoneMatch = "") -> Response:
    if (content := _files().get(name)) is None:
        raise NotFoundError(f"the console has no file {name!r:.220}")
    headers = _HEADERS | {"ETag": f'"{hashlib.sha256(content).hexdigest()[:20]}"'}
    if headers["ETag"] in if_none_match:
        return Response(status_code=304, headers=headers)
    return Response(content, headers=headers, media_type=_TYPES[Path(name).suffix])


@cache
def _files() -> dict[str, bytes]:
    """Read once, so that no name from a request ever reaches the file system."""
    paths = (path for path in _FOLDER.rglob("*") if path.suffix in _TYPES)
    return {path.relative_to(_FOLDER).as_posix(): path.read_bytes() for path in paths}
