"""Internal. Logs on standard error: one JSON object a line, or plain text on a terminal."""

import json
import logging
import re
import sys
from datetime import UTC, datetime
from typing import Any

from slicewright.settings import Settings

_URL_SECRET = re.compile(r"(?<=://)[^/@\s]*@|(?<=password=)[^&\s]+")
_logger = logging.getLogger("slicewright")


def log(action: str, level: int = logging.INFO, *, exc_info: bool = False, **fields: Any) -> None:
    """`action` is a stable key to search by."""
    _logger.log(level, action, exc_info=exc_info, extra={"fields": fields})


def configure(settings: Settings, part: str) -> None:
    as_text = settings.log_format == "text" or (settings.log_format == "auto" and sys.stderr.isatty())
    handler = logging.StreamHandler(sys.stderr)
    handler.setFormatter(_Formatter(part, as_text))
    logging.basicConfig(handlers=[handler], level=max(logging.WARNING, _level(settings)), force=True)
    logging.captureWarnings(True)
    _logger.setLevel(_level(settings))


def _level(settings: Settings) -> int:
    return logging.getLevelNamesMapping()[settings.log_level.upper()]


class _Formatter(logging.Formatter):
    def __init__(self, part: str, as_text: bool) -> None:
        super().__init__()
        self._part, self._as_text = part, as_text

    def format(self, record: logging.LogRecord) -> str:
        ours = record.name == _logger.name
        fields = dict(getattr(record, "fields", {})) if ours else {"message": record.getMessage()}
        if record.exc_info and record.exc_info[1]:
            # A library that lost its connection says so with a stack that helps nobody.
            lost = "connection" in record.getMessage().lower() and not ours
            fields["error"] = repr(record.exc_info[1]) if lost else self.formatException(record.exc_info)
        fields = {name: _URL_SECRET.sub("***", v) if isinstance(v, str) else v for name, v in fields.items()}
        time = datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds")
        level, action = record.levelname.lower(), record.getMessage() if ours else record.name
        if self._as_text:
            details = " ".join(f"{name}={value!r}" for name, value in fields.items() if value is not None)
            return f"{time[11:19]} {level:<7} {self._part:<6} {action} {details}"
        head = {"time": time, "level": level, "part": self._part, "pid": record.process, "action": action}
        return json.dumps(head | {name: value for name, value in fields.items() if value is not None}, default=str)
