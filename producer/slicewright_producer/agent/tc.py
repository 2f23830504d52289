"""Runs iproute2's `tc`, and reads what a device has. It reads text, as older versions have no JSON for HTB classes."""

import os
import re
import shutil
import subprocess
from collections.abc import Sequence
from typing import NamedTuple

from slicewright.model.errors import SlicewrightError

HANDLE = "51ce:"  # A root qdisc with this handle is the agent's.
_SECONDS = 60
_UNITS = {"": 1, "K": 10**3, "M": 10**6, "G": 10**9, "T": 10**12}
_QDISC = re.compile(r"^qdisc (\S+) (\S+) (root|parent)", re.MULTILINE)
_CLASS = re.compile(
    rf"^class htb {HANDLE}(\w+) .*?\brate (\d+)([KMGT]?)bit .*?\bceil (\d+)([KMGT]?)bit.*\n"
    r" Sent (\d+) bytes (\d+) pkt \(dropped (\d+)",
    re.MULTILINE,
)
_FILTER = re.compile(
    rf"^filter .*?\bpref (\d+) u32 .*?\bfh (\w+:\w*:\w+) .*?flowid {HANDLE}(\w*).*((?:\n +match .*)*)", re.MULTILINE
)
_KEY = re.compile(r"match (\w+)/(\w+) at (\d+)")

Keys = frozenset[tuple[int, int, int]]  # Of a u32 filter: value, mask and offset. None has an empty mask.


class TcError(SlicewrightError):
    code = "traffic_control"


class NoDeviceError(TcError):
    status = 422


class Rates(NamedTuple):
    """In bit/s."""

    rate: int
    ceil: int


class Counters(NamedTuple):
    bytes: int
    packets: int
    dropped: int


class Filter(NamedTuple):
    priority: int
    keys: Keys
    minor: int  # Of the class that it selects.


class Device(NamedTuple):
    ours: bool
    foreign: str | None  # A qdisc that someone else set up.
    classes: dict[int, Rates]  # By minor number.
    counters: dict[int, Counters]
    filters: list[tuple[Filter, str]]  # Each with its handle.


UNSHAPED = Device(False, None, {}, {}, [])


def read_device(name: str) -> Device:
    qdiscs = _QDISC.findall(_tc("qdisc", "show", "dev", name))
    if ("htb", HANDLE, "root") not in qdiscs:
        # The kernel's own defaults have no handle, and the ingress hook lives beside any root.
        made = (
            f"{kind} {handle}" for kind, handle, _ in qdiscs if handle != "0:" and kind not in ("ingress", "clsact")
        )
        return UNSHAPED._replace(foreign=next(made, None))
    classes, counters = {}, {}
    for minor, rate, unit, ceil, ceil_unit, *counts in _CLASS.findall(_tc("-s", "class", "show", "dev", name)):
        classes[int(minor, 16)] = Rates(int(rate) * _UNITS[unit], int(ceil) * _UNITS[ceil_unit])
        counters[int(minor, 16)] = Counters(*map(int, counts))
    filters = []
    for priority, handle, minor, matches in _FILTER.findall(_tc("filter", "show", "dev", name, "parent", HANDLE)):
        keys = ((int(value, 16), int(mask, 16), int(offset)) for value, mask, offset in _KEY.findall(matches))
        filters.append((Filter(int(priority), frozenset(key for key in keys if key[1]), int(minor or "0", 16)), handle))
    return Device(True, None, classes, counters, filters)


def run(commands: Sequence[str]) -> None:
    """A command that fails does not keep the later ones from running."""
    if commands:
        _tc("-force", "-batch", "-", given="".join(f"{command}\n" for command in commands))


def _tc(*arguments: str, given: str = "") -> str:
    if not (program := shutil.which("tc") or shutil.which("tc", path=os.pathsep.join(("/usr/sbin", "/sbin")))):
        raise NoDeviceError("there is no `tc`; the agent needs Linux with iproute2", status=500)
    try:
        done = subprocess.run(
            [program, *arguments], input=given, capture_output=True, text=True, errors="replace", timeout=_SECONDS
        )
    except subprocess.TimeoutExpired:
        raise TcError(f"tc did not finish in {_SECONDS} s") from None
    if not done.returncode:
        return done.stdout
    if "Cannot find device" in done.stderr:
        raise NoDeviceError("this host has no such device; see `ip link`")
    if "Operation not permitted" in done.stderr:
        raise TcError("changing traffic control needs root, or CAP_NET_ADMIN as an ambient capability")
    raise TcError(f"tc failed: {' '.join(done.stderr.split()):.300}")
