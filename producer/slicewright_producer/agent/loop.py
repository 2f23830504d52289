"""The agent's round: fetch the node's shaping, bring each device in line with it, and report the counters."""

import logging
import time
from collections import deque
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from datetime import UTC, datetime

from slicewright.client import Client
from slicewright.logs import log
from slicewright.model.base import nearest
from slicewright.model.errors import InputError, SlicewrightError
from slicewright.model.shaping import LinkShaping
from slicewright_producer.agent import tc
from slicewright_producer.agent.classes import changes, removal
from slicewright_producer.agent.meter import Meter, Sample

_KEPT_SAMPLES = 10_000  # Of each kind, while the service is away.


class Agent:
    """It keeps no state that matters: each round compares the plans with the kernel."""

    def __init__(self, client: Client, node: str, devices: Mapping[str, str], report_seconds: float = 10) -> None:
        """`devices` are by neighbour."""
        self._client, self._node, self._devices = client, node, devices
        self._links: dict[str, LinkShaping] | None = None  # As last fetched.
        self._meters = {neighbour: Meter(node, report_seconds) for neighbour in devices}
        self._unsent = {kind: deque[Sample](maxlen=_KEPT_SAMPLES) for kind in ("background", "usage")}
        self._troubles: dict[str, str | None] = {}

    def commands(self, *, dry_run: bool = False) -> list[str]:
        """What would bring all devices in line. Raises, with nothing changed, if any is not fit to be shaped."""
        found = {name: read(name, or_unshaped=dry_run) for name in self._devices.values()}
        for name, device in found.items():
            _require_free(name, device)
        links = self._fetch()
        for neighbour in sorted(self._devices.keys() - links.keys()):
            raise InputError(
                f"--interface: no link leads from {self._node!r} to {neighbour!r}; {nearest(neighbour, links)}"
            )
        return [line for to, name in self._devices.items() for line in _commands(name, found[name], links[to])]

    def start(self) -> None:
        """Raises on a wrong configuration, but not if the service is unreachable, as when a host boots."""
        try:
            commands = self.commands()
        except SlicewrightError as error:
            if isinstance(error, tc.TcError) or not _passing(error):
                raise
        else:
            tc.run(commands)
        log("agent.started", node=self._node, devices=" ".join(self._devices.values()))

    def step(self) -> None:
        reached = False
        with self._surviving("service"):
            self._fetch()
            reached = True
        if self._links is None:
            return
        stamp = datetime.now(UTC).isoformat()  # A slice's samples of one time are one trial.
        for neighbour, name in self._devices.items():
            with self._surviving(f"device {name}"):
                self._keep(name, self._links.get(neighbour), self._meters[neighbour], stamp)
        # Apart, so that a refusal of one kind does not lose the other.
        for kind, samples in self._unsent.items():
            if reached and samples:
                with self._surviving(f"{kind} samples"):
                    self._send(samples)

    def _fetch(self) -> dict[str, LinkShaping]:
        try:
            self._links = {link.target: link for link in self._client.shaping(self._node).links}
        except ValueError:
            raise SlicewrightError("the answer is not a node's shaping; is that URL Slicewright's?") from None
        return self._links

    def _keep(self, name: str, link: LinkShaping | None, meter: Meter, stamp: str) -> None:
        try:
            _require_free(name, device := read(name))
            now = time.monotonic()
            if commands := _commands(name, device, link):
                tc.run(commands)
                log("agent.changed", device=name, commands=len(commands), slices=len(link.slices) if link else 0)
            if not (link and link.bandwidth):
                raise tc.TcError("the topology has no such link, or none with bandwidth, so it is left unshaped")
        except SlicewrightError:
            meter.reset()  # Packets may have gone to the wrong class.
            raise
        for sample in meter.read(link, device.counters, now):
            sample["time"] = stamp
            self._unsent["usage" if "slice" in sample else "background"].append(sample)
        blind = [each.id for each in link.slices if not each.prefixes]
        cause = f"{len(blind)}, such as {blind[0]!r}, name no prefixes and count as background" if blind else None
        self._note(f"slices on {name}", cause)

    def _send(self, unsent: deque[Sample]) -> None:
        # A token for one node may not speak for a slice that has left it.
        classes = (each for link in (self._links or {}).values() for each in link.slices)
        measured = {(each.id, each.measures.source, each.measures.target) for each in classes if each.measures}
        samples = [s for s in unsent if "slice" not in s or (s["slice"], s["source"], s["target"]) in measured]
        try:
            warnings = self._client.send_telemetry(samples).warnings if samples else ()
        except SlicewrightError as error:
            if not _passing(error):
                unsent.clear()
            raise
        unsent.clear()
        if warnings:
            raise SlicewrightError("; ".join(warnings))

    @contextmanager
    def _surviving(self, subject: str) -> Iterator[None]:
        try:
            yield
        except (SlicewrightError, OSError, ValueError) as error:  # ValueError: an answer that is not the service's.
            self._note(subject, str(error))
        else:
            self._note(subject, None)

    def _note(self, subject: str, cause: str | None) -> None:
        """Logs a fault once when it begins, and once when it clears."""
        if cause and cause != self._troubles.get(subject):
            log("agent.trouble", logging.WARNING, subject=subject, cause=cause)
        elif not cause and self._troubles.get(subject):
            log("agent.recovered", subject=subject)
        self._troubles[subject] = cause


def read(name: str, *, or_unshaped: bool = False) -> tc.Device:
    """`or_unshaped` lets a dry run go on without the device, as on another host."""
    try:
        return tc.read_device(name)
    except tc.TcError as error:
        if not (or_unshaped and isinstance(error, tc.NoDeviceError)):
            raise tc.TcError(f"{name}: {error}", status=error.status) from None
        log("agent.device_assumed", logging.WARNING, device=name, cause=str(error))
        return tc.UNSHAPED


def _commands(name: str, device: tc.Device, link: LinkShaping | None) -> list[str]:
    return changes(name, device, link) if link and link.bandwidth else removal(name, device)


def _require_free(name: str, device: tc.Device) -> None:
    if device.foreign:
        raise tc.TcError(
            f"{name} has a qdisc that the agent did not make ({device.foreign}), so it is left alone; "
            f"to hand the device over, run `tc qdisc del dev {name} root`",
            status=409,
        )


def _passing(error: SlicewrightError) -> bool:
    return error.status >= 500 or error.status == 429
