"""Hosts for the demonstration: network namespaces that last for a `with` block. No device is made outside them."""

import ctypes
import os
import secrets
import shutil
import subprocess
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

from slicewright.model.errors import SlicewrightError

_CLONE_NEWNET = 0x40000000


class NoNamespacesError(SlicewrightError):
    """This user, or this machine, cannot make them."""


class Host:
    def __init__(self, name: str) -> None:
        self.name = name

    def ip(self, *commands: str) -> None:
        _run("ip", "-n", self.name, "-batch", "-", given="\n".join(commands) + "\n")

    def forward(self) -> None:
        """Makes it a router that takes packets by any way, and whose IPv6 addresses work at once."""
        loose = {f"ipv4/conf/{each}/rp_filter": 0 for each in ("all", "default")}
        settings = loose | {"ipv4/ip_forward": 1, "ipv6/conf/all/forwarding": 1, "ipv6/conf/default/accept_dad": 0}
        with self.entered():
            for name, value in settings.items():
                if (path := Path("/proc/sys/net", name)).exists():
                    path.write_text(str(value))

    @contextmanager
    def entered(self) -> Iterator[None]:
        """Sockets and processes that this thread creates in the block stay in the host's namespace afterwards."""
        with Path("/proc/thread-self/ns/net").open() as before, Path("/var/run/netns", self.name).open() as inside:
            _enter(inside.fileno())
            try:
                yield
            finally:
                _enter(before.fileno())


@contextmanager
def hosts(count: int) -> Iterator[list[Host]]:
    if not (all(map(shutil.which, ("ip", "tc", "nft")))):
        raise NoNamespacesError("this needs Linux, root, iproute2 and nftables")
    made = [Host(f"slicewright-{secrets.token_hex(4)}") for _ in range(count)]
    with ExitStack() as stack:
        for host in made:
            try:
                _run("ip", "netns", "add", host.name)
            except SlicewrightError as error:
                raise NoNamespacesError(f"making network namespaces needs root; {error}") from None
            stack.callback(_run, "ip", "netns", "delete", host.name)
            host.ip("link set lo up")
        yield made


def connect(one: Host, device: str, other: Host, peer: str) -> None:
    one.ip(f"link add {device} type veth peer name {peer} netns {other.name}", f"link set {device} up")
    other.ip(f"link set {peer} up")


def _enter(descriptor: int) -> None:
    if ctypes.CDLL(None, use_errno=True).setns(descriptor, _CLONE_NEWNET):  # os.setns needs Python 3.12.
        raise OSError(ctypes.get_errno(), os.strerror(ctypes.get_errno()))


def _run(*command: str, given: str = "") -> None:
    done = subprocess.run(command, input=given, capture_output=True, text=True)
    if done.returncode:
        raise SlicewrightError(f"{command[0]} says: {' '.join(done.stderr.split())}")
