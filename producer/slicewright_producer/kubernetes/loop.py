"""The controller's round: find the slices that may be out of step, and bring each in line."""

import logging
import math
import time
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager

from slicewright.client import Client, ServiceError
from slicewright.logs import log
from slicewright.model.clock import SECOND
from slicewright.model.errors import InputError, SlicewrightError, UnavailableError
from slicewright.model.plan import LIVE, Plan
from slicewright.model.request import Request
from slicewright_producer.kubernetes.changes import (
    NEVER_ADMITTED,
    OWNER,
    Change,
    Comparer,
    Difference,
    Found,
    orphaned,
    wanted,
)
from slicewright_producer.kubernetes.cluster import EVERYWHERE, Cluster, RefusedError
from slicewright_producer.manifests.objects import SLICE, Choices, Workload, namespace_of
from slicewright_producer.manifests.reading import read_slice

_KINDS = ("ResourceQuota", "Deployment")
_BEYOND = "9" * 15  # The answer to an id that no event has is `events.missed`, with the newest id.
_SURVEY_SHARE = 0.1  # Of the time.
_LONGEST_PAUSE = 60  # Seconds between surveys.


class Controller:
    """It keeps no state that matters. Events and surveys only say where to look; a visit reads both sides afresh."""

    def __init__(self, client: Client, cluster: Cluster, choices: Choices, name: str) -> None:
        self._client, self._cluster, self._choices, self._comparer = client, cluster, choices, Comparer(name)
        self._after = _BEYOND
        self._next_survey = self._latest_survey = -math.inf
        self._known: dict[str, tuple[Request, Plan]] = {}  # Saves a survey one call for each slice.
        self._urgent: dict[str, None] = {}  # Ordered sets of slice ids.
        self._doubted: dict[str, None] = {}
        self._outage: str | None = None
        self.troubles: dict[str, str] = {}  # By slice.

    def run(self, interval: float) -> None:
        """Raises if the first round shows a wrong configuration, but not if either side is away."""
        log("kubernetes.started", name=self._comparer.owner)
        started = False
        while True:
            try:
                self.step(interval)
            except SlicewrightError as error:
                if not started and error.status in (401, 403):
                    raise
                _report(self._outage, str(error))
                self._outage = str(error)
            else:
                _report(self._outage, None)
                self._outage = None
            started = True
            if self._outage or not (self._urgent or self._doubted):
                time.sleep(interval)

    def step(self, seconds: float = math.inf) -> list[dict[str, str]]:
        """Returns what it changed. Visits end after `seconds`, so that a long list holds up no new event."""
        self._listen()
        if time.monotonic() >= self._next_survey:
            self._survey()
        made: list[dict[str, str]] = []
        until = time.monotonic() + seconds
        for queue in (self._urgent, self._doubted):
            for slice_id in list(queue):  # At least one of each, so that neither starves.
                self._urgent.pop(slice_id, None)
                self._doubted.pop(slice_id, None)
                self._doubted[slice_id] = None  # If the visit raises, all others go first next time.
                began = time.monotonic()
                self._visit(slice_id, made)
                if slice_id in self.troubles:  # Every survey brings it back.
                    self._put_off_survey(began)
                del self._doubted[slice_id]
                if time.monotonic() > until:
                    break
        return made

    def _listen(self) -> None:
        with _answering():
            if self._after == _BEYOND:
                self._require_whole_view()
            for event in self._client.events(self._after, follow=False):
                if event.type == "events.missed":
                    self._after, self._known, self._next_survey = _BEYOND, {}, -math.inf
                    self._require_whole_view()
                elif event.slice and event.plan and event.plan.status not in NEVER_ADMITTED:
                    self._known.pop(event.slice, None)
                    self._urgent[event.slice] = None
                self._after = event.id or self._after

    def _require_whole_view(self) -> None:
        """A tenant's token, or a service without a topology, would miss slices."""
        try:
            self._client.topology()
        except ServiceError as error:
            if error.status == 403:
                raise SlicewrightError("the token must have the role `read`, to see every slice", status=403) from None
            raise

    def _survey(self) -> None:
        """Compares everything, which finds what no event announces: others' edits, and pods that have left."""
        began = time.monotonic()
        with _answering():
            plans = {plan.id: plan for status in LIVE for plan in self._client.slices(status)}
            known = {name: each for name, each in self._known.items() if plans.get(name) == each[1]}
            self._known = known
            for name, plan in plans.items():
                if plan.active and name not in known:
                    with _unless_refused():
                        known[name] = self._client.request(name), plan
        found, uids = defaultdict[str, Found](Found), set()
        labels = {OWNER: self._comparer.owner}
        for kind in ("Namespace", *_KINDS):
            for each in self._cluster.each(kind, None if kind == "Namespace" else EVERYWHERE, labels):
                uids.add((metadata := each["metadata"])["uid"])
                if kind == "Namespace":
                    found[metadata["name"]].namespace = each
                else:
                    found[metadata["namespace"]].add(each)
        self._comparer.keep_only(uids)
        owned = (each.namespace for each in found.values() if each.namespace and self._comparer.owns(each.namespace))
        present = [namespace["metadata"]["annotations"][SLICE] for namespace in owned]
        active = [name for name, plan in plans.items() if plan.active]
        for name in dict.fromkeys([*active, *present, *self.troubles]):
            if name in self.troubles or not self._in_step(name, name in plans, found[namespace_of(name)]):
                self._doubted[name] = None
        self._next_survey, self._latest_survey = time.monotonic(), time.monotonic() + _LONGEST_PAUSE
        self._put_off_survey(began)

    def _put_off_survey(self, began: float) -> None:
        """In proportion to the work since `began`."""
        self._next_survey = min(self._next_survey + (time.monotonic() - began) / _SURVEY_SHARE, self._latest_survey)

    def _in_step(self, slice_id: str, live: bool, found: Found) -> bool:
        if live and slice_id not in self._known:
            return False
        try:
            return not any(self._comparer.difference(self._wanted(slice_id) if live else None, found))
        except (InputError, ValueError):  # The visit says why.
            return False

    def _wanted(self, slice_id: str) -> Workload | None:
        known = self._known.get(slice_id)
        return wanted(*known, self._choices, round(time.time() * SECOND)) if known else None

    def _visit(self, slice_id: str, made: list[dict[str, str]]) -> None:
        try:
            changes, causes = self._compare(slice_id)
            for change in changes:
                try:
                    made.append(self._make(slice_id, change))
                except RefusedError as error:
                    if change.object["kind"] != "Deployment":  # Nothing may run without its namespace and quota.
                        raise
                    causes.append(str(error))
        except (InputError, RefusedError, ServiceError, ValueError) as error:  # ValueError: it cannot be read.
            if isinstance(error, ServiceError) and error.status in (401, 403, 429, 503):
                raise
            causes = [f"{error!s:.600}"]
        cause = "; ".join(causes[:3]) + (f"; and {len(causes) - 3:,} more" if len(causes) > 3 else "")
        _report(self.troubles.pop(slice_id, None), cause or None, slice=slice_id)
        if cause:
            self.troubles[slice_id] = cause

    def _compare(self, slice_id: str) -> Difference:
        plan = self._read(slice_id)
        want, name = self._wanted(slice_id), namespace_of(slice_id)
        found, pods = Found(self._cluster.namespace(name)), []
        if found.namespace and self._comparer.owns(found.namespace):
            if cause := orphaned(found.namespace, plan):
                return Difference([], [cause])
            if want:
                for kind in _KINDS:
                    for each in self._cluster.each(kind, name):
                        found.add(each)
                pods = list(self._cluster.each("Pod", name))
        return self._comparer.difference(want, found, pods)

    def _read(self, slice_id: str) -> Plan | None:
        self._known.pop(slice_id, None)
        try:
            self._known[slice_id] = read_slice(self._client, slice_id)
        except ServiceError as error:
            if error.status != 404:
                raise
            return None
        return self._known[slice_id][1]

    def _make(self, slice_id: str, change: Change) -> dict[str, str]:
        action, target = change
        if action == "delete":
            self._cluster.delete(target)
        else:
            self._comparer.stored(target, self._cluster.apply(target, force=action == "update"))
        kind, name = target["kind"], target["metadata"]["name"]
        log("kubernetes.changed", slice=slice_id, change=action, kind=kind, name=name)
        return {"slice": slice_id, "change": action, "kind": kind, "name": name}


@contextmanager
def _answering() -> Iterator[None]:
    try:
        yield
    except (KeyError, ValueError):
        raise UnavailableError("the service's answer cannot be read; is that URL Slicewright's?") from None


@contextmanager
def _unless_refused() -> Iterator[None]:
    """One slice that cannot be read must not stop a survey."""
    try:
        yield
    except ServiceError as error:
        if error.status == 503:
            raise
    except ValueError:
        pass


def _report(before: str | None, cause: str | None, **subject: str) -> None:
    """Logs a fault once when it begins, and once when it clears."""
    if cause and cause != before:
        log("kubernetes.trouble", logging.WARNING, exc_info=False, cause=cause, **subject)
    elif before and not cause:
        log("kubernetes.recovered", logging.INFO, exc_info=False, **subject)
