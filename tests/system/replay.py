"""The service's promises, checked on its event stream with plain sums.

The network is a few unlinked hosts, and a request is so many instances of one core, which may go anywhere. So a part
of a slice fits exactly when the hosts have that many cores free in all. Time is three days: today and two later ones.
"""

from collections import Counter
from datetime import UTC, datetime, timedelta

from tests.harness import cores

DAYS = (0, 1, 2)
_FIRST = datetime.now(UTC).replace(microsecond=0) + timedelta(days=9)


def network(*capacities):
    """Its name tells the capacities, because that is all that `topology.changed` carries."""
    nodes = [{"id": f"h{n}", "capacity": {"cpu": cpu}, "fixed_cost": 10 + n} for n, cpu in enumerate(capacities)]
    return {"name": "cores " + " ".join(map(str, capacities)), "nodes": nodes}


def users(count):
    return {"distribution": "fixed", "count": count}


def demand(name, *sizes, **fields):
    """One size holds on every day. Two are periods, on the later days."""
    request = cores(sizes[0], id=name, **fields)
    if len(sizes) > 1:
        del request["users"]
        times = [(_FIRST + timedelta(days=day)).isoformat() for day in range(len(sizes) + 1)]
        request["periods"] = [{"start": times[n], "end": times[n + 1], "users": users(s)} for n, s in enumerate(sizes)]
    return request


class Replay:
    """Raises at the first event that breaks a promise."""

    def __init__(self, events):
        self.capacity, self.requests, self.plans, self.live = {}, {}, {}, {}
        self.booked, self.told, self.contested = Counter(), Counter(), 0
        for number, event in enumerate(events, 1):
            assert event.id == f"{number}-0"
            self.told[event.slice, event.type] += 1
            if event.type == "topology.changed" and event.message.startswith("cores "):
                self.capacity = {f"h{n}": int(cpu) for n, cpu in enumerate(event.message.split()[1:])}
            elif event.plan:
                self._follow(event)

    def overbooked(self):
        return [(host, day) for (host, day), amount in self.booked.items() if amount > self.capacity.get(host, 0)]

    def owed(self):
        """Each admitted part without a place: its slice, its size and the cores that are free throughout it."""
        return [
            (name, size, sum(min(cpu - self.booked[host, day] for day in days) for host, cpu in self.capacity.items()))
            for name in self.live
            for days, size, allocation in self._parts(name)
            if not allocation.placements
        ]

    def kept_waiting(self):
        return [name for name, size, free in self.owed() if size <= free]

    def _parts(self, name):
        request, plan = self.requests[name], self.plans[name]
        if not (periods := request.get("periods")):
            return [(DAYS, request["users"]["count"], plan)]
        allocations = plan.periods or (plan, plan)
        return [((n + 1,), period["users"]["count"], allocations[n]) for n, period in enumerate(periods)]

    def _follow(self, event):
        name, where = event.slice, f"event {event.id}, {event.type} of {event.slice}"
        repairing, waiting, contested = self.overbooked(), self.kept_waiting(), bool(self.owed())
        self.plans[name] = event.plan
        self.requests[name] = event.request or self.requests[name]
        before, after = self.live.pop(name, Counter()), Counter()
        if event.plan.status in ("accepted", "degraded"):
            self.live[name] = after
            for days, size, allocation in self._parts(name):
                assert sum(each.instances for each in allocation.placements) in (0, size), f"{where}: a wrong size"
                after.update({(each.node, day): each.instances for each in allocation.placements for day in days})
            placed = bool(self._parts(name)[0][2].placements)
            assert placed == (event.plan.status == "accepted"), f"{where}: the status belies the plan"
        self.booked.subtract(before)
        self.booked.update(after)
        grown = after - before
        assert not grown.keys() & set(self.overbooked()), f"{where} overbooks"
        if grown and event.type in ("slice.accepted", "slice.resized"):
            self.contested += contested
            assert not repairing, f"{where} overtakes the repair of {repairing}"
            assert not set(waiting) - {name}, f"{where} takes the room owed to {waiting}"


def replayed(client):
    return Replay(client.events("0", follow=False))
