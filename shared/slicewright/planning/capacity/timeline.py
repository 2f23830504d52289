"""The changes of booked load on every resource, in a balanced tree over time.

Each node stores the sum of its steps and their highest running sum, so the peak over any interval
takes a few vector operations however many steps there are. Trees are never changed: a new one shares all but the
path to the leaves that differ.
"""

from collections.abc import Iterator
from typing import NamedTuple
from weakref import ref

import numpy as np

from slicewright.arrays import Ints, Mask
from slicewright.model.clock import HOUR
from slicewright.planning.capacity.calendar import NO_LOAD, ReserveCalendar

_LEAST_LEAF = 64
_Memo = tuple[tuple[ref[ReserveCalendar], int, int], Ints] | None  # The last arguments and result of `weighed_peak`.


class Steps(NamedTuple):
    """At each time, the load on a resource changes by an amount."""

    resources: Ints
    times: Ints
    amounts: Ints

    def where(self, chosen: Ints | Mask) -> "Steps":
        return Steps(self.resources[chosen], self.times[chosen], self.amounts[chosen])

    def then(self, more: "Steps") -> "Steps":
        return Steps(*map(np.concatenate, zip(self, more, strict=True)))


class _Leaf:
    """Each resource's steps lie together, in order of time."""

    height = 0
    memo: _Memo = None

    def __init__(self, steps: Steps, width: int) -> None:
        resources, times, amounts = self.steps = steps
        self.size, self.first, self.last = len(times), int(times.min()), int(times.max())
        self.total, self.highest = np.zeros(width, dtype=np.int64), np.zeros(width, dtype=np.int64)
        np.add.at(self.total, resources, amounts)
        # The running sum starts afresh at each resource.
        firsts, changes = _run_starts(resources), amounts.copy()
        changes[firsts[1:]] -= self.total[resources[firsts[:-1]]]
        self.loads: Ints = changes.cumsum()
        np.maximum.at(self.highest, resources, self.loads)


class _Branch:
    """Every step on the left is earlier than every step on the right."""

    memo: _Memo = None

    def __init__(self, left: "Tree", right: "Tree") -> None:
        self.left, self.right = left, right
        self.first: int = left.first
        self.last: int = right.last
        self.size: int = left.size + right.size
        self.height: int = max(left.height, right.height) + 1
        self.total: Ints = left.total + right.total
        self.highest: Ints = np.maximum(left.highest, left.total + right.highest)


Tree = _Leaf | _Branch


def peak(tree: Tree, start: int, end: int) -> Ints:
    """Returns each resource's peak load during [start, end). The caller must not modify the array."""
    if start >= tree.last:
        return tree.total
    if start < tree.first and tree.last < end:
        return tree.highest
    if isinstance(tree, _Leaf):
        resources, times, amounts = tree.steps
        most = np.zeros_like(tree.total)
        if start >= tree.first:
            np.add.at(most, resources, amounts * (times <= start))
        during = np.flatnonzero((times > start) & (times < end))
        np.maximum.at(most, resources[during], tree.loads[during])
        return most
    if end <= tree.right.first:
        return peak(tree.left, start, end)
    later = tree.left.total + peak(tree.right, start, end)
    return later if start >= tree.right.first else np.maximum(peak(tree.left, start, end), later)


def weighed_peak(tree: Tree | None, start: int, end: int, calendar: ReserveCalendar, width: int) -> Ints:
    """Like `peak`, but without and with the hourly reserve: see `ReserveCalendar.weighed`. Do not modify the result."""
    if tree is None or end <= tree.first or start >= tree.last:
        loads = tree.total if tree and start >= tree.last else np.zeros(width, dtype=np.int64)
        return calendar.weighed(np.arange(width), np.array([start]), np.array([end]), loads)
    if isinstance(tree, _Leaf):
        # Round `start` down as far as the result stays the same, so that the memo still matches as time passes.
        start = int(tree.steps.times[tree.steps.times <= start].max(initial=start - start % HOUR))
    question, memo = (ref(calendar), start, end), tree.memo
    if memo and memo[0] == question:
        return memo[1]
    if isinstance(tree, _Leaf):
        most = _weighed_leaf(tree, start, end, calendar)
    else:
        middle, most = tree.right.first, np.full((2, width), NO_LOAD)
        if start < middle:
            most = weighed_peak(tree.left, start, min(end, middle), calendar, width)
        if end > middle:
            most = np.maximum(
                most, tree.left.total + weighed_peak(tree.right, max(start, middle), end, calendar, width)
            )
    if end > tree.last:  # Short intervals are cheap, and caching them would evict the long ones.
        tree.memo = (question, most)
    return most


def _weighed_leaf(leaf: _Leaf, start: int, end: int, calendar: ReserveCalendar) -> Ints:
    resources, times, _ = leaf.steps
    width, firsts = len(leaf.total), _run_starts(resources)
    unloaded_until, until = np.full(width, end), np.append(times[1:], end)
    unloaded_until[resources[firsts]], until[firsts[1:] - 1] = times[firsts], end
    owners, loads = np.append(np.arange(width), resources), np.append(np.zeros(width, dtype=np.int64), leaf.loads)
    starts = np.append(np.full(width, start), np.maximum(times, start))
    ends = np.minimum(np.append(unloaded_until, until), end)
    during, most = np.flatnonzero(starts < ends), np.full((2, width), NO_LOAD)
    for row, weighed in enumerate(calendar.weighed(owners[during], starts[during], ends[during], loads[during])):
        np.maximum.at(most[row], owners[during], weighed)
    return most


def all_steps(tree: Tree | None) -> Iterator[Steps]:
    if isinstance(tree, _Branch):
        yield from all_steps(tree.left)
        yield from all_steps(tree.right)
    elif tree:
        yield tree.steps


def with_steps(tree: Tree | None, steps: Steps, width: int) -> Tree | None:
    """Returns a new tree with `steps` added. `width` is the number of resources. Steps that cancel out are dropped."""
    if not len(steps.times):
        return tree
    if tree is None:
        return _built(_merged(steps), width)
    if isinstance(tree, _Leaf):
        touched = np.zeros(width, dtype=np.bool_)
        touched[steps.resources] = True
        again = touched[tree.steps.resources]
        return _built(tree.steps.where(~again).then(_merged(tree.steps.where(again).then(steps))), width)
    early = steps.times < tree.right.first
    left: Tree | None
    right: Tree | None
    if early.all():
        left, right = with_steps(tree.left, steps, width), tree.right
    elif not early.any():
        left, right = tree.left, with_steps(tree.right, steps, width)
    else:
        left, right = (
            with_steps(tree.left, steps.where(early), width),
            with_steps(tree.right, steps.where(~early), width),
        )
    if left and right and left.size + right.size <= _leaf_size(width) // 2:
        return _built(_merged(Steps(*np.hstack([*all_steps(left), *all_steps(right)]))), width)
    return _joined(left, right) if left and right else left or right


def _leaf_size(width: int) -> int:
    """The most steps in a leaf: enough for one on every resource, so a node's vectors never outweigh the steps."""
    return max(width, _LEAST_LEAF)


def _run_starts(*columns: Ints) -> Ints:
    differs = np.logical_or.reduce([column[1:] != column[:-1] for column in columns])
    return np.flatnonzero(np.concatenate([[True], differs]))


def _merged(steps: Steps) -> Steps:
    """Sorts steps by resource and time, and sums those that share both."""
    resources, times, amounts = steps.where(np.lexsort((steps.times, steps.resources)))
    firsts = _run_starts(resources, times)
    sums = np.add.reduceat(amounts, firsts)
    return Steps(resources[firsts], times[firsts], sums).where(sums != 0)


def _built(steps: Steps, width: int) -> Tree | None:
    if len(steps.times) <= _leaf_size(width):
        return _Leaf(steps, width) if len(steps.times) else None
    middle = np.partition(steps.times, len(steps.times) // 2)[len(steps.times) // 2]
    early = steps.times < max(middle, steps.times.min() + 1)
    left, right = _built(steps.where(early), width), _built(steps.where(~early), width)
    assert left and right
    return _joined(left, right)


def _joined(left: Tree, right: Tree) -> Tree:
    """The join of two AVL trees."""
    if isinstance(left, _Branch) and left.height > right.height + 1:
        return _balanced(left.left, _joined(left.right, right))
    if isinstance(right, _Branch) and right.height > left.height + 1:
        return _balanced(_joined(left, right.left), right.right)
    return _Branch(left, right)


def _balanced(left: Tree, right: Tree) -> Tree:
    """A branch over two trees whose heights differ by at most two."""
    if isinstance(left, _Branch) and left.height > right.height + 1:
        if isinstance(inner := left.right, _Branch) and inner.height > left.left.height:
            return _Branch(_Branch(left.left, inner.left), _Branch(inner.right, right))
        return _Branch(left.left, _Branch(inner, right))
    if isinstance(right, _Branch) and right.height > left.height + 1:
        if isinstance(inner := right.left, _Branch) and inner.height > right.right.height:
            return _Branch(_Branch(left, inner.left), _Branch(inner.right, right.right))
        return _Branch(_Branch(left, inner), right.right)
    return _Branch(left, right)
