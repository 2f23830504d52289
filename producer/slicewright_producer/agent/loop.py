"""The agent's round: fetch the node's shaping, bring the kernel in line with it, and report what it counts."""

import logging
import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from datetime import UTC, datetime
from functools import partial
from typing import Any, TypeVar

from slicewright.client import Client
from slicewright.logs import log
from slicewright.model.base import nearest
from slicewright.model.errors import InputError, SlicewrightError
from slicewright.model.shaping import LinkShaping, NodeShaping
from slicewright_producer.agent import classes, nft, routing, steering, watch
from slicewright_producer.agent.kernel import Command, KernelError, MissingError, run
from slicewright_producer.agent.meter import Meter, Reading, Sample, believed, link_readings, with_flows
from slicewright_producer.agent.steering import Gateways, Steering
from slicewright_producer.agent.tc import Device, read_device

T = TypeVar("T")
_KEPT_SAMPLES = 10_000  # Of each kind, while the service is away.
_REPEAT_SECONDS = 60  # The service forgets what is off its plan, unless it hears so again.


class Agent:
    """It keeps no state that matters: each round compares the plans with the kernel."""

    def __init__(
        self,
        client: Client,
        node: str,
        devices: Mapping[str, str],
        report_seconds: float = 10,
        gateways: Gateways | None = None,
    ) -> None:
        """`devices` are by neighbour. With infinite `report_seconds` it reports nothing."""
        self._client, self._node, self._devices, self._gateways = client, node, devices, gateways or {}
        self._shaping: NodeShaping | None = None  # As last fetched.
        self._meter, self._watch, self._silent = Meter(report_seconds), watch.Watch(), report_seconds == float("inf")
        self._findings = deque[dict[str, str]](maxlen=3)  # What was off its plan in the last rounds.
        self._told = -float("inf")
        self._unsent = {kind: deque[Sample](maxlen=_KEPT_SAMPLES) for kind in ("background", "usage")}
        self._troubles: dict[str, str | None] = {}

    def commands(self, *, dry_run: bool = False) -> list[Command]:
        """What would bring the kernel in line. Raises, with nothing changed, if any device is not fit to be shaped."""

        def read(ask: Callable[[], T], blank: T, **fields: Any) -> T:
            """A dry run goes on without root or the device, as on another host."""
            try:
                return ask()
            except MissingError as error:
                if not dry_run:
                    raise
                if (cause := str(error)) not in assumed:
                    assumed.add(cause)
                    log("agent.device_assumed", logging.WARNING, **fields, cause=cause)
                return blank

        def table(name: str) -> nft.Found:
            return read(partial(nft.read, name), nft.Found())

        assumed: set[str] = set()
        devices = {
            to: _free(read(partial(read_device, name), Device(name, -at), device=name))
            for at, (to, name) in enumerate(self._devices.items(), 1)
        }
        for to, device in devices.items():
            # A device that is down has no routes yet, and one that a dry run assumes has no index.
            for gateway in self._gateways.get(to, {}).values() if device.running and device.ifindex > 0 else ():
                if cause := routing.unfit(gateway, device):
                    if not dry_run:
                        raise InputError(f"--next-hop: {cause}")
                    log("agent.trouble", logging.WARNING, subject="--next-hop", cause=cause)
        tables = {to: table(classes.table_name(device)) for to, device in devices.items()}
        shaping = self._fetch()
        links = {link.target: link for link in shaping.links}
        for neighbour in sorted(devices.keys() - links.keys()):
            raise InputError(
                f"--interface: no link leads from {self._node!r} to {neighbour!r}; {nearest(neighbour, links)}"
            )
        steered = self._steering(shaping, devices)
        return [
            *(line for to, device in devices.items() for line in classes.changes(device, tables[to], links[to])),
            *steered.changes(table(steering.TABLE), read(routing.read, {})),
            *nft.changes(watch.TABLE, table(watch.TABLE), watch.table(watch.subjects(shaping, devices))),
        ]

    def start(self) -> None:
        """Raises on a wrong configuration, but not if the service is unreachable, as when a host boots."""
        try:
            commands = self.commands()
        except SlicewrightError as error:
            if isinstance(error, KernelError) or not _passing(error):
                raise
        else:
            _change(commands, subject="start")
        log("agent.started", node=self._node, devices=" ".join(self._devices.values()))

    def step(self) -> None:
        reached = False
        with self._surviving("service"):
            self._fetch()
            reached = True
        if (shaping := self._shaping) is None:
            return
        links, devices = {link.target: link for link in shaping.links}, dict[str, Device]()
        readings: list[Reading] = []
        stamp = datetime.now(UTC).isoformat()  # A slice's samples of one time are one trial.
        # First, so that packets find their class where they are sent.
        for at, (neighbour, name) in enumerate(self._devices.items(), 1):
            devices[neighbour] = Device(name, -at, running=False)  # If it is gone, its slices are off their plan.
            with self._surviving(f"device {name}"):
                devices[neighbour] = read_device(name)
                readings += self._shape(_free(devices[neighbour]), links.get(neighbour))
        steered = self._steering(shaping, devices)
        with self._surviving("steering"):
            _change(steered.changes(nft.read(steering.TABLE), routing.read()), subject="steering")
        trusted = [each for each in readings if "slice" not in each.subject]
        probed: set[tuple[str, str, str]] = set()
        with self._surviving("routes"):
            watched, found, now = watch.subjects(shaping, devices), nft.read(watch.TABLE), time.monotonic()
            run(nft.changes(watch.TABLE, found, watch.table(watched)))
            self._findings.append(off := self._watch.off_plan(watched, steered.marks, found.counters, now))
            # What leaves the plan at another node may never come here to be counted.
            unsure = off.keys() | {name for name, nodes in shaping.off_plan.items() if set(nodes) - {self._node}}
            readings = with_flows(readings, watched, found.counters, now)
            trusted = [each for each in readings if each.subject.get("slice") not in unsure]
            probed = watch.probed(watched)
        for sample in believed(self._meter.read(trusted), probed):
            self._unsent["usage" if "slice" in sample else "background"].append(sample | {"time": stamp})
        with self._surviving("off-plan report"):
            self._tell(shaping, reached, time.monotonic())
        # Apart, so that a refusal of one kind does not lose the other.
        for kind, samples in self._unsent.items():
            if reached and samples:
                with self._surviving(f"{kind} samples"):
                    self._send(shaping, samples)

    def _fetch(self) -> NodeShaping:
        try:
            self._shaping = self._client.shaping(self._node)
        except ValueError:
            raise SlicewrightError("the answer is not a node's shaping; is that URL Slicewright's?") from None
        return self._shaping

    def _shape(self, device: Device, link: LinkShaping | None) -> Iterable[Reading]:
        found, now = nft.read(classes.table_name(device)), time.monotonic()
        _change(classes.changes(device, found, link), device=device.name, slices=len(link.slices) if link else 0)
        if not (link and link.bandwidth):
            raise KernelError("the topology has no such link, or none with bandwidth, so it is left unshaped")
        blind = [f"{each.id!r} names no prefixes and counts as background" for each in link.slices if not each.prefixes]
        self._note(f"slices on {device.name}", _first(blind))
        return link_readings(self._node, link, device, found.counters, now)

    def _steering(self, shaping: NodeShaping, devices: Mapping[str, Device]) -> Steering:
        steered = Steering(shaping.flows, devices, self._gateways)
        self._note("virtual links", _first(steered.left_out))
        strict = [each.name for each in devices.values() if self._gateways and routing.strict(each)]
        causes = [f"{name} drops steered packets that come in, unless its rp_filter is 0 or 2" for name in strict]
        self._note("rp_filter", _first(causes))
        return steered

    def _tell(self, shaping: NodeShaping, reached: bool, now: float) -> None:
        """Only what lasts two rounds, as the agents do not follow a move at once. The first round counts no packets."""
        if len(self._findings) < 3:
            return
        off = {name: cause for name, cause in self._findings[-1].items() if name in self._findings[-2]}
        self._note("slices", _first([f"{name!r} is off its plan: {cause}" for name, cause in off.items()]))
        known = {name for name, nodes in shaping.off_plan.items() if self._node in nodes}
        if reached and not self._silent and (off.keys() != known or (off and now - self._told > _REPEAT_SECONDS)):
            self._client.report_off_plan(self._node, off)
            self._told = now

    def _send(self, shaping: NodeShaping, unsent: deque[Sample]) -> None:
        measured = shaping.measured()  # A token for one node may not speak for a slice that has left it.
        samples = [s for s in unsent if "slice" not in s or (s["slice"], s["source"], s["target"]) in measured]
        try:
            warnings = self._client.send_telemetry(samples).warnings if samples else ()
        except SlicewrightError as error:
            if error.status == 403 and self._fetch().measured() != measured:
                return  # A slice has left since this round began. The next one sends the others' samples.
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


def removal(names: Iterable[str]) -> list[Command]:
    """Takes away the shaping of these devices, and all steering."""
    commands = Steering((), {}, {}).changes(nft.read(steering.TABLE), routing.read())
    commands += nft.changes(watch.TABLE, nft.read(watch.TABLE), None)
    for name in names:
        try:
            device = read_device(name)
        except MissingError:  # A table outlives its device. Without one, the name may be a slip.
            tables = [classes.table_name(Device(name, bridged=bridged)) for bridged in (False, True)]
            if not (left := [line for each in tables for line in nft.changes(each, _if_readable(each), None)]):
                raise
            commands += left
        else:
            commands += classes.changes(device, nft.read(classes.table_name(device)), None)
    return commands


def _if_readable(table: str) -> nft.Found:
    try:
        return nft.read(table)
    except KernelError:  # Not every kernel has tables for bridges.
        return nft.Found()


def _first(faults: list[str]) -> str | None:
    return f"{faults[0]} (and {len(faults) - 1:,} more)" if faults[1:] else next(iter(faults), None)


def _change(commands: list[Command], **fields: Any) -> None:
    if commands:
        log("agent.changed", **fields, commands=len(run(commands)))


def _free(device: Device) -> Device:
    if device.foreign:
        raise KernelError(
            f"{device.name} has a qdisc that the agent did not make ({device.foreign}), so it is left alone; "
            f"to hand the device over, run `tc qdisc del dev {device.name} root`",
            status=409,
        )
    return device


def _passing(error: SlicewrightError) -> bool:
    return error.status >= 500 or error.status == 429
