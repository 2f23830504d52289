"""What `topology drain` and `undrain` do to a node or link, given its windows of maintenance and the time."""

from collections.abc import Iterable, Sequence
from datetime import UTC, datetime
from typing import Any, NamedTuple

from slicewright.model import edits
from slicewright.model.base import parse
from slicewright.model.errors import InputError
from slicewright.model.topology import Link, Node, Topology, Window

Part = Node | Link


class Span(NamedTuple):
    """`--from` and `--until`."""

    window: Window
    from_now: bool

    @classmethod
    def parse(cls, start: str | None, end: str | None) -> "Span | None":
        if start is None and end is None:
            return None
        if end is None:
            raise InputError(
                "--from needs --until, as a window of maintenance has an end; leave out both to drain or undrain now"
            )
        now = datetime.now(UTC).replace(microsecond=0)
        try:
            window = parse(Window, {"start": now if start is None else start, "end": end})
        except InputError as error:
            flags = {"start": "--from", "end": "--until"}
            raise InputError.at("", [fault._replace(field=flags[fault.field]) for fault in error.errors]) from None
        if window.end <= now:
            raise InputError("--until: has already passed")
        return cls(window, start is None)

    @property
    def begun(self) -> bool:
        """Whether it was given a start that has passed."""
        return not self.from_now and self.window.start < datetime.now(UTC)

    def on(self, part: Part) -> Window:
        """Without `--from`, the same flags name the same window again, though now has moved on."""
        begun = (each for each in _under_way(part) if self.from_now and each.end == self.window.end)
        return max(begun, key=lambda each: each.start, default=self.window)


def drain(
    network: Topology, nodes: list[str], links: list[edits.Ends], span: Span | None, risk_groups: Sequence[str] = ()
) -> Topology:
    if not span:
        return edits.drain(network, nodes, links, risk_groups=risk_groups)
    groups: dict[Window, list[Part]] = {}
    for part in edits.named(network, nodes, links, risk_groups):
        groups.setdefault(span.on(part), []).append(part)
    for window, parts in groups.items():
        network = edits.schedule_maintenance(network, **_selection(parts), **dict(window))
    return network


def undrain(
    network: Topology,
    nodes: list[str],
    links: list[edits.Ends],
    span: Span | None,
    notes: list[str],
    risk_groups: Sequence[str] = (),
) -> Topology:
    """Lifts one closure of each: the window named, or else the drain, or else the window under way."""
    before = edits.named(network, nodes, links, risk_groups)
    groups: dict[Window, list[Part]] = {}
    for part in before:
        if span:
            groups.setdefault(span.on(part), []).append(part)
        elif not part.drained:
            if len(running := _under_way(part)) > 1:
                raise InputError(f"{_name(part)} has {closures(part)}; name one window with --from and --until")
            if running:
                groups.setdefault(running[0], []).append(part)
    for window, parts in groups.items():
        network = edits.cancel_maintenance(network, **_selection(parts), **dict(window))
    if not span:
        network = edits.drain(network, nodes, links, drained=False, risk_groups=risk_groups)
    for old, new in zip(before, edits.named(network, nodes, links, risk_groups), strict=True):
        if old == new and old.drained:
            raise InputError(f"{_name(old)} has no such window, but is drained; leave out --from and --until")
        if old == new:
            notes.append(f"{_name(old)} {'has no window at that time' if span else 'was open already'}")
        if gone := [each for each in _ahead(old) if each not in _ahead(new)]:
            is_cut = not set(new.maintenance or ()) <= set(old.maintenance or ())
            notes.append(f"{_name(old)}: this {'opens a part of' if is_cut else 'cancels'} {_spans(gone)}")
        if left := closures(new):
            notes.append(f"{_name(new)}: this leaves {left}")
    return network


def closures(part: Part) -> str:
    return ", ".join(filter(None, ("drained" * part.drained, _spans(_ahead(part)))))


def _spans(windows: Iterable[Window]) -> str:
    return ", ".join(f"maintenance {_time(each.start)} to {_time(each.end)}" for each in windows)


def _time(moment: datetime) -> str:
    return f"{moment.astimezone(UTC):%Y-%m-%d %H:%M:%S}".removesuffix(":00") + "Z"


def _ahead(part: Part) -> list[Window]:
    return [each for each in part.maintenance or () if each.end > datetime.now(UTC)]


def _under_way(part: Part) -> list[Window]:
    return [each for each in _ahead(part) if each.start <= datetime.now(UTC)]


def _name(part: Part) -> str:
    return f"node {part.id!r}" if isinstance(part, Node) else f"the link from {part.source!r} to {part.target!r}"


def _selection(parts: list[Part]) -> dict[str, Any]:
    links = [(part.source, part.target) for part in parts if isinstance(part, Link)]
    return {"nodes": [part.id for part in parts if isinstance(part, Node)], "links": links}
