"""How many instances and route units make one copy of a chain."""

import math
from collections import Counter
from fractions import Fraction
from typing import NamedTuple

from slicewright.model.booking import units_up
from slicewright.model.request import Request

MOST_INSTANCES = 10**9  # Of one function. Beyond it, the solvers' floating point no longer tells whole numbers apart.


class SizingError(ValueError):
    """A request cannot be sized, because of this field."""

    def __init__(self, field: str, message: str) -> None:
        super().__init__(message)
        self.field = field


class Pattern(NamedTuple):
    """One copy. A function's instances are placed in groups, so that each group sends and receives whole units."""

    group_size: tuple[int, ...]  # For each function.
    groups: tuple[int, ...]
    units: tuple[int, ...]  # For each virtual link.

    def instances(self) -> list[int]:
        return [size * groups for size, groups in zip(self.group_size, self.groups, strict=True)]


class _Share(NamedTuple):
    """A link's share of the bandwidth that leaves its source, and of the bandwidth that reaches its target."""

    source: str
    target: str
    leaving: Fraction
    arriving: Fraction


def pattern_of(request: Request) -> Pattern:
    """One of everything for `replicate`. For `split`, the smallest whole solution of [12]."""
    names = [function.name for function in request.functions]
    if request.branching == "replicate":
        return Pattern((1,) * len(names), (1,) * len(names), (1,) * len(request.links))
    shares = _shares(request)
    group_size = dict.fromkeys(names, 1)
    for source, target, leaving, arriving in shares:
        group_size[source] = math.lcm(group_size[source], leaving.denominator)
        group_size[target] = math.lcm(group_size[target], arriving.denominator)
    groups: dict[str, int] = {}
    for name in names:
        if name not in groups:
            ratios = {other: ratio / group_size[other] for other, ratio in _ratios(name, shares).items()}
            scale = math.lcm(*(ratio.denominator for ratio in ratios.values()))
            groups |= {other: int(ratio * scale) for other, ratio in ratios.items()}
    if any(groups[name] * group_size[name] > MOST_INSTANCES for name in names):
        raise SizingError(
            "branching",
            f"The bandwidth shares only come out whole with over {MOST_INSTANCES:,} instances. "
            "Round the bandwidths, or use branching: replicate.",
        )
    units = (int(share.leaving * groups[share.source] * group_size[share.source]) for share in shares)
    return Pattern(tuple(group_size.values()), tuple(groups[name] for name in names), tuple(units))


def _shares(request: Request) -> list[_Share]:
    rates = {(link.source, link.target): units_up(link.instance) for link in request.links}
    leaving, arriving = Counter[str](), Counter[str]()
    for (source, target), rate in rates.items():
        leaving[source] += rate
        arriving[target] += rate
    return [
        _Share(source, target, Fraction(rate, leaving[source]), Fraction(rate, arriving[target]))
        for (source, target), rate in rates.items()
    ]


def _ratios(root: str, shares: list[_Share]) -> dict[str, Fraction]:
    """The instances of each function connected to `root`, for one instance of `root`.

    This runs within a decision's time limit, and loading NetworkX would take as long as dozens of decisions.
    """
    ratios, reached = {root: Fraction(1)}, [root]
    for name in reached:
        for source, target, leaving, arriving in shares:
            if name not in (source, target):
                continue
            other, factor = (target, leaving / arriving) if name == source else (source, arriving / leaving)
            if other not in ratios:
                ratios[other] = ratios[name] * factor
                reached.append(other)
            elif ratios[other] != ratios[name] * factor:
                raise SizingError(
                    "branching",
                    f"The bandwidth shares are inconsistent: link {source} → {target} asks for "
                    f"{float(factor):.4g} instances of {other} for each of {name}, and the other links for "
                    f"{float(ratios[other] / ratios[name]):.4g}. Change the bandwidths, or use branching: replicate.",
                )
    return ratios
