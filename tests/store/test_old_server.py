"""A Redis before 7.0, which does not know a script's `#!lua` line."""

import select
import socket
import socketserver
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, suppress
from functools import partial

import pytest

from slicewright.service.audit import audit
from slicewright.settings import Settings
from slicewright.store import archive
from slicewright.store.database import Database, OldServerError
from tests.servers import redis_server
from tests.support import ROOT, run_cli

NEEDED = "needs Redis 7"


class Older(socketserver.BaseRequestHandler):
    """Passes all on to a real server, but hides that line from it. Lua then fails on it just as in Redis 6."""

    def handle(self):
        with socket.create_connection(self.server.behind) as behind, suppress(OSError):
            other = {self.request: behind, behind: self.request}
            while data := (source := select.select(list(other), [], [])[0][0]).recv(1 << 20):
                other[source].sendall(data.replace(b"#!lua", b" #lua"))


def test_every_entry_point_names_the_version_needed(tmp_path):
    backup = ROOT / "tests/store/samples/format-2/export.jsonl"
    commands = [("api", "--port", 0), ("worker",), ("up", "--port", 0), ("export",)]
    with redis_server(tmp_path) as url, socketserver.ThreadingTCPServer(("127.0.0.1", 0), Older) as proxy:
        proxy.behind = ("127.0.0.1", int(url.rpartition(":")[2].removesuffix("/0")))
        threading.Thread(target=proxy.serve_forever, args=(0.02,)).start()
        old = f"redis://127.0.0.1:{proxy.server_address[1]}/0"
        try:
            with ThreadPoolExecutor(2) as pool:
                ended = list(pool.map(lambda command: run_cli(*command, "--redis-url", old, timeout=60), commands))
            with closing(Database(Settings(redis_url=old))) as database:
                for call in (audit, partial(archive.restore, text=backup.read_text(), source="backup")):
                    with pytest.raises(OldServerError, match=NEEDED):
                        call(database)
        finally:
            proxy.shutdown()
    assert [(done.returncode, NEEDED in done.stderr) for done in ended] == [(1, True)] * 4
