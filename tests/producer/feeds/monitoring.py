"""Real Prometheus, node exporter and nginx processes on loopback."""

import json
import shutil
import subprocess
from contextlib import contextmanager

import httpx
import pytest

from tests.servers import eventually, free_port

USER, PASSWORD = "reader", "s3cret/p@ss"
_PASSWORD_HASH = "$2b$04$v43i5GAP4sU.lOnxx0mOhuug63JTvnuag3khGsvuJlcwP7gzR76Ge"  # bcrypt, at its lowest cost.


def binary(*names):
    return next(filter(None, map(shutil.which, names)), None) or pytest.skip(f"{names[0]} is not installed")


@contextmanager
def _serving(command, port, ready, auth=None, listen="--web.listen-address=127.0.0.1:{}"):
    command = [*command, listen.format(port)] if listen else command

    def answers():
        try:
            return httpx.get(f"http://127.0.0.1:{port}{ready}", auth=auth).is_success
        except httpx.TransportError:
            assert process.poll() is None, f"{command[0]} ended with {process.returncode}"
            return False

    with subprocess.Popen(command, stderr=subprocess.DEVNULL) as process:
        try:
            eventually(answers, 60)
            yield f"127.0.0.1:{port}"
        finally:
            process.kill()


def node_exporter():
    """A context manager that yields the address."""
    collectors = ("--collector.disable-defaults", "--collector.cpu", "--collector.meminfo")
    return _serving([binary("prometheus-node-exporter", "node_exporter"), *collectors], free_port(), "/metrics")


def prometheus(folder, config, *options, port=None, guarded=False):
    """A context manager that yields the address. A `guarded` server asks for USER and PASSWORD."""
    (folder / "prometheus.yml").write_text(json.dumps(config))
    (folder / "web.yml").write_text(json.dumps({"basic_auth_users": {USER: _PASSWORD_HASH} if guarded else {}}))
    files = {"config.file": "prometheus.yml", "web.config.file": "web.yml", "storage.tsdb.path": "data"}
    command = [binary("prometheus"), *(f"--{flag}={folder / name}" for flag, name in files.items()), *options]
    return _serving(command, port or free_port(), "/-/ready", (USER, PASSWORD) if guarded else None)


def nginx(folder, upstream):
    """A context manager that yields the address of a proxy with nginx's own limits."""
    port, kinds = free_port(), ("client_body", "proxy", "fastcgi", "uwsgi", "scgi")
    paths = " ".join(f"{kind}_temp_path {kind};" for kind in kinds)
    server = f"server {{ listen 127.0.0.1:{port}; location / {{ proxy_pass {upstream}; }} }}"
    (folder / "nginx.conf").write_text(
        "daemon off; master_process off; pid nginx.pid; error_log stderr; events {} "
        f"http {{ access_log access.log; {paths} {server} }}"
    )
    command = [binary("nginx", "/usr/sbin/nginx"), "-p", folder, "-c", "nginx.conf", "-e", "stderr"]
    return _serving(command, port, "/healthz", listen=None)


def record(folder, series, times):
    """Give the Prometheus of `folder` a past. `series` has a function of the time for each selector."""
    lines = [f"{name} {value(time)} {time}\n" for name, value in series.items() for time in times]
    (history := folder / "history.txt").write_text("".join(lines) + "# EOF\n")
    command = [binary("promtool"), "tsdb", "create-blocks-from", "openmetrics", history, folder / "data"]
    subprocess.run(command, check=True, capture_output=True)
