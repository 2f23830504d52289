"""The API's export and audit. On a large store they run in a child process, so that other calls are not blocked."""

import json
import os
import subprocess
import sys
from collections.abc import Iterator
from contextlib import closing, suppress

from slicewright import logs
from slicewright.model.errors import SlicewrightError
from slicewright.model.replies import AuditReport
from slicewright.service.audit import audit
from slicewright.settings import Settings
from slicewright.store import archive
from slicewright.store.database import Database
from slicewright.store.point_in_time import rough_size

SMALL = 300  # Up to this `rough_size`, reading the store takes less time than starting a process.
_CHUNK = 1 << 16


def export_chunks(database: Database) -> Iterator[bytes]:
    """Returns the export in chunks. Redis is read before this returns, so a failure can still set the HTTP status."""
    return _output("export", database)


def audit_report(database: Database) -> AuditReport:
    return AuditReport.model_validate_json(b"".join(_output("audit", database)))


def _output(work: str, database: Database) -> Iterator[bytes]:
    if rough_size(database) <= SMALL:
        return iter([b"".join(_do(work, database))])
    chunks = _from_child(work, database.settings)
    next(chunks)
    return chunks


def _do(work: str, database: Database) -> Iterator[bytes]:
    return map(str.encode, archive.export(database, secrets=False) if work == "export" else [audit(database).text()])


def _from_child(work: str, settings: Settings) -> Iterator[bytes]:
    """Yields the child process's output. An empty first chunk signals that the child has read Redis."""
    command, environment = [sys.executable, "-P", "-m", __name__, work], os.environ | settings.environment()
    ended = SlicewrightError(f"the {work} ended early; see the API's log", code="internal_error")
    with subprocess.Popen(command, stdin=subprocess.DEVNULL, stdout=subprocess.PIPE, env=environment) as child:
        assert child.stdout
        try:
            if not (verdict := child.stdout.readline()):
                raise ended
            if failure := json.loads(verdict):
                raise SlicewrightError(**failure)
            yield b""
            while chunk := child.stdout.read(_CHUNK):
                yield chunk
            if child.wait():
                raise ended
        finally:
            child.kill()


def _main(work: str) -> None:
    settings = Settings.load()
    logs.configure(settings, "api")
    with (
        suppress(BrokenPipeError, KeyboardInterrupt),
        closing(Database(settings, public=True)) as database,
        open(sys.stdout.fileno(), "wb", _CHUNK, closefd=False) as out,
    ):
        try:
            output = _do(work, database)
        except SlicewrightError as error:
            out.write(json.dumps({"message": str(error), "code": error.code, "status": error.status}).encode() + b"\n")
            return
        out.write(b"null\n")
        out.writelines(output)
        out.flush()
        return
    sys.exit(1)


if __name__ == "__main__":
    _main(sys.argv[1])
