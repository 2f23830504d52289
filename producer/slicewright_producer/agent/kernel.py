"""The ways to the kernel. It is read over netlink, and changed by commands, which a dry run can print."""

import os
import re
import shlex
import shutil
import subprocess
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from itertools import groupby
from typing import Any, Literal, NamedTuple

from slicewright.model.errors import SlicewrightError

_SECONDS = 60
_BATCH = {"tc": ("-force", "-batch", "-"), "ip": ("-force", "-batch", "-"), "nft": ("-f", "-")}
_FAILED = re.compile(r"(.*?)Command failed -:(\d+)", re.DOTALL)


class KernelError(SlicewrightError):
    code = "traffic_control"


class MissingError(KernelError):
    """A device, a program or the privilege. A dry run goes on without."""

    status = 422


class Command(NamedTuple):
    program: Literal["tc", "ip", "ip -6", "nft"]
    line: str
    otherwise: str | None = None  # The line to run if the kernel lacks what this one needs.

    def __str__(self) -> str:
        return f"{self.program} {shlex.quote(self.line) if self.program == 'nft' else self.line}"


def run(commands: Iterable[Command]) -> list[Command]:
    """Returns what was run. One that fails keeps no later one from running, but adjacent `nft` ones are all or none."""
    done: list[Command] = []
    faults: list[str] = []
    for program, group in groupby(commands, lambda each: each.program):
        batch, instead, (name, *options) = list(group), list[Command](), program.split()
        result = call(name, *options, *_BATCH[name], given="".join(f"{each.line}\n" for each in batch))
        failed = {int(number) - 1: cause for cause, number in _FAILED.findall(result.stderr)}
        done += [each for at, each in enumerate(batch) if at not in failed]
        for at, cause in failed.items():
            if line := batch[at].otherwise:
                instead.append(Command(program, line))
            else:
                faults.append(f"`{batch[at]}` failed: {cause}")
        if result.returncode and not failed:
            faults.append(f"{name} failed: {result.stderr}")
        done += run(instead)
    if faults:
        raise KernelError(" ".join(faults[0].split())[:400])
    return done


def call(name: str, *arguments: str, given: str = "") -> subprocess.CompletedProcess[str]:
    if not (program := shutil.which(name) or shutil.which(name, path=os.pathsep.join(("/usr/sbin", "/sbin")))):
        raise MissingError(f"there is no `{name}`; the agent needs Linux with iproute2 and nftables", status=500)
    try:
        done = subprocess.run(
            [program, *arguments], input=given, capture_output=True, text=True, errors="replace", timeout=_SECONDS
        )
    except subprocess.TimeoutExpired:
        raise KernelError(f"{name} did not finish in {_SECONDS} s") from None
    if done.returncode and "Operation not permitted" in done.stderr:
        raise MissingError("changing traffic control needs root, or CAP_NET_ADMIN as an ambient capability", status=500)
    return done


@contextmanager
def netlink() -> Iterator[Any]:
    """A pyroute2 `IPRoute`, in the calling thread's network namespace."""
    try:
        from pyroute2 import IPRoute, NetlinkError
    except ImportError:  # It is installed on Linux only.
        raise MissingError("the agent needs Linux, and the Python package pyroute2", status=500) from None
    try:
        with IPRoute(strict_check=True, groups=0) as route:  # Strict, so that the kernel filters what it lists.
            yield route
    except NetlinkError as error:
        raise KernelError(f"the kernel says: {os.strerror(error.code)}") from None


def unless_refused(ask: Any, *arguments: Any, **fields: Any) -> list[Any]:
    """The answer to a netlink query, or none if there is no such thing."""
    from pyroute2 import NetlinkError

    try:
        return list(ask(*arguments, **fields))
    except NetlinkError:
        return []
