"""Raises and clears alarms for resources whose bookings reach into the reserve, or are forecast to."""

from collections.abc import Callable, Iterator, Sequence
from datetime import timedelta

import numpy as np

from slicewright.model.booking import key_fields, key_label
from slicewright.model.clock import moment
from slicewright.model.events import Event
from slicewright.planning.capacity.snapshot import Snapshot
from slicewright.planning.capacity.utilisation import days_to_impact

_AT_RISK = "at risk\n"  # Before a resource's key. No key holds a line break.
_NOTICE_DAYS = 77  # Less than the forecast's horizon, so that the alarm does not flap.


class Alarms:
    def __init__(self, snapshot: Snapshot, announced: set[str]) -> None:
        self._snapshot, self._days = snapshot, days_to_impact(snapshot)
        keys, impacted = snapshot.network.keys, snapshot.impacted()
        raised = {keys[resource] for resource in np.flatnonzero(impacted)}
        raised |= {_AT_RISK + keys[resource] for resource in np.flatnonzero(~impacted & (self._days < _NOTICE_DAYS))}
        raised |= {_AT_RISK + keys[one] for one in np.flatnonzero(impacted | np.isfinite(self._days))} & announced
        self.changes = {name: name in raised for name in sorted(raised ^ announced)}

    def events(self, holders: Callable[[list[str]], Sequence[Sequence[str]]]) -> Iterator[Event]:
        now, index, impact = moment(self._snapshot.now), self._snapshot.network.index, self._snapshot.impact()
        keys = [name.removeprefix(_AT_RISK) for name in self.changes]
        for (name, raised), key, slices in zip(self.changes.items(), keys, holders(keys), strict=True):
            expected = None
            if name == key:
                kind, state = ("impacted", "reaches into") if raised else ("cleared", "is clear of")
            elif raised:
                expected = (now + timedelta(days=self._days[index[key]])).replace(microsecond=0)
                kind, state = "at_risk", f"grows steadily, and by about {expected:%Y-%m-%d} will reach"
            else:
                kind, state = "on_track", "is no longer expected to reach"
            yield Event(
                type=f"resource.{kind}",
                time=now,
                resource=key_fields(key),
                slices=tuple(slices),
                impact_probability=float(impact[index[key]]) if key in index else None,
                impact_expected=expected,
                message=f"the reserve of {key_label(key)} {state} its bookings",
            )
