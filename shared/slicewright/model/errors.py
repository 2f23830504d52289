"""Errors that users are meant to read. Each `code` is permanent."""

from collections.abc import Iterable
from typing import NamedTuple

_SHOWN = 10


class SlicewrightError(Exception):
    """A failure with a message fit for a user. `status` is its HTTP status."""

    code = "failed"
    status = 500

    def __init__(self, message: str, *, code: str | None = None, status: int | None = None) -> None:
        super().__init__(message)
        self.code = code or self.code
        self.status = status or self.status


class FieldError(NamedTuple):
    field: str
    message: str


class InputError(SlicewrightError):
    """The input is wrong, and nothing was changed."""

    code = "invalid_input"
    status = 422
    errors: tuple[FieldError, ...] = ()

    @classmethod
    def at(cls, source: str, errors: Iterable[FieldError]) -> "InputError":
        """Name `source` (a file, or "" for an HTTP body) and each faulty field."""
        found = tuple(errors)
        lines = [": ".join(filter(None, (source, *error))) for error in found[:_SHOWN]]
        if len(found) > _SHOWN:
            lines.append(f"and {len(found) - _SHOWN} more")
        error = cls("\n".join(lines))
        error.errors = found[:100]
        return error


class NotFoundError(SlicewrightError):
    code = "not_found"
    status = 404


class ConflictError(SlicewrightError):
    code = "conflict"
    status = 409


class RateLimitedError(SlicewrightError):
    """Nothing was stored; the same call may work after `retry_after` seconds."""

    code = "rate_limited"
    status = 429

    def __init__(self, message: str, retry_after: int) -> None:
        super().__init__(message)
        self.retry_after = retry_after


class UnavailableError(SlicewrightError):
    """Redis or the service cannot answer now; the same call may work later."""

    code = "unavailable"
    status = 503
