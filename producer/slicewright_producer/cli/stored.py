"""Commands for the stored data: audit, export and restore."""

import os
import sys
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, closing, contextmanager
from itertools import chain
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from slicewright.model.errors import InputError
from slicewright_producer.cli.common import DEFAULT_URL, AsJson, Token, Url, connect, example, note, print_json
from slicewright_producer.cli.serve import Namespace, RedisUrl

if TYPE_CHECKING:
    from slicewright.store.database import Database

app = typer.Typer()
DataDir = Annotated[Path | None, typer.Option(envvar="SLICEWRIGHT_DATA_DIR", help="The data folder of `up`.")]


@app.command(epilog=example("audit", "audit --data-dir slicewright-data"))
def audit(
    data_dir: DataDir = None,
    redis_url: RedisUrl = None,
    namespace: Namespace = None,
    as_json: AsJson = False,
    url: Url = DEFAULT_URL,
    token: Token = None,
) -> None:
    """Check the ledger against the plans, and exit with 1 on a fault.

    Asks the service, unless given a data folder or a Redis URL.
    """
    if _direct(data_dir, redis_url):
        from slicewright.service.audit import audit as check

        with _database(data_dir, redis_url, namespace) as database:
            report = check(database)
    else:
        with connect(url, token) as client:
            report = client.audit()
    counts = {"slice": report.slices, "booking": report.bookings, "fault": len(report.faults)}
    verdict = ", ".join(f"{count} {name}{'s' * (count != 1)}" for name, count in counts.items())
    print_json(report.document()) if as_json else print(*report.faults, verdict, sep="\n")
    raise typer.Exit(0 if report.ok else 1)


@app.command(epilog=example("export backup.jsonl"))
def export(
    file: Annotated[Path, typer.Argument(help="Where to write; - is standard output.")] = Path("-"),
    data_dir: DataDir = None,
    redis_url: RedisUrl = None,
    namespace: Namespace = None,
    url: Url = DEFAULT_URL,
    token: Token = None,
) -> None:
    """Write everything stored, as at one instant.

    Asks the service, which leaves out webhooks' secrets, unless given a data folder or a Redis URL.
    """
    with ExitStack() as stack:
        chunks: Iterator[bytes]
        if _direct(data_dir, redis_url):
            from slicewright.store import archive

            with _database(data_dir, redis_url, namespace) as database:
                chunks = map(str.encode, archive.export(database))
        else:
            chunks = stack.enter_context(connect(url, token)).export_chunks()
        if str(file) == "-":
            sys.stdout.buffer.writelines(chunks)
        else:
            note(f"Wrote {_write_whole(file, chunks):,} bytes to {file}")


@app.command(epilog=example("restore backup.jsonl --data-dir slicewright-data"))
def restore(
    file: Annotated[Path, typer.Argument(help="The output of `export`.")],
    data_dir: DataDir = None,
    redis_url: RedisUrl = None,
    namespace: Namespace = None,
    replace: Annotated[bool, typer.Option("--replace", help="Discard what the namespace holds now.")] = False,
) -> None:
    """Load an export into an empty namespace, all or nothing."""
    from slicewright.store import archive

    if not _direct(data_dir, redis_url):
        raise InputError("say where to restore to, with --data-dir or --redis-url")
    with _lines(file) as lines, _database(data_dir, redis_url, namespace, create=True) as database:
        print(f"Restored {archive.restore(database, lines, str(file), replace=replace, tell=note)} keys.")


@contextmanager
def _lines(file: Path) -> Iterator[Iterable[str]]:
    """Read as they are needed, unless the file has been saved in another encoding."""
    from slicewright.documents import decode

    with ExitStack() as stack:
        try:
            stream = sys.stdin.buffer if str(file) == "-" else stack.enter_context(file.open("rb"))
            head = stream.readline(200)
        except OSError as error:
            raise InputError(f"{file}: cannot be read: {error.strerror}") from None
        if head.startswith(b'{"kind"') and head.endswith(b"\n"):
            yield (line.decode(errors="replace").rstrip("\x1a") for line in chain([head], stream))
        else:
            yield decode(head + stream.read(), str(file)).split("\n")


def _direct(data_dir: Path | None, redis_url: str | None) -> bool:
    return bool(data_dir or redis_url or os.environ.get("SLICEWRIGHT_REDIS_URL"))


@contextmanager
def _database(
    data_dir: Path | None, redis_url: str | None, namespace: str | None, create: bool = False
) -> Iterator["Database"]:
    """A data folder's server is borrowed if it is running, and started for the occasion if not."""
    from slicewright import logs
    from slicewright.settings import Settings
    from slicewright.store.database import Database
    from slicewright_producer.stack import data_folder, embedded, supervisor

    settings = Settings.load(redis_url=redis_url, namespace=namespace)
    with ExitStack() as stack:
        if data_dir and not redis_url:
            if not (create or (data_dir / embedded.CONFIG).exists()):
                raise InputError(f"{data_dir}: this is not a Slicewright data folder")
            supervisor.stop_on_signals()
            logs.configure(settings.model_copy(update={"log_level": "warning"}), "up")  # A recovery is worth a line.
            try:
                settings = stack.enter_context(supervisor.embedded_server(settings, data_dir))[0]
            except data_folder.FolderInUseError:
                settings = Settings.load(redis_url=embedded.running_url(data_dir), namespace=namespace)
        yield stack.enter_context(closing(Database(settings, timeout=600)))


def _write_whole(file: Path, chunks: Iterable[bytes]) -> int:
    """An earlier backup of the same name survives a failed export. Returns the size."""
    if file.exists() and not file.is_file():
        with file.open("wb") as stream:
            return sum(map(stream.write, chunks))
    partial = file.with_name(file.name + ".partial")
    with open(partial, "wb", opener=lambda at, flags: os.open(at, flags, 0o600)) as stream:
        try:
            size = sum(map(stream.write, chunks))
            stream.flush()
            os.fsync(stream.fileno())
        except BaseException:
            partial.unlink()
            raise
    partial.replace(file)
    return size
