"""Searches for the upgrades that earn most within a budget. Each trial is a replay, so it makes few.

If the budget allows few choices, all are tried. Otherwise the search moves by *bundles*: single upgrades, and those
that one request needed together in some replay. That is how it finds a host with the link to it.

1. Replay with all upgrades, and with all but each one, to learn the bundles.
2. Buy greedily, by gain for the price.
3. From that choice, and from the best others, add, drop and swap bundles while that earns more.
4. Sell each upgrade of the best in turn, and buy greedily again.
5. Try choices drawn from a fixed seed, to get away from a local best. Go back to 3 while replays are left.
"""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import combinations, islice
from random import Random
from typing import NamedTuple

Choice = frozenset[int]  # Positions among the options.
NOTHING: Choice = frozenset()
EXHAUSTIVE = 256  # Up to so many choices, all are tried.
_REPLAYS_PER_OPTION = 25  # No new round starts beyond this, or beyond twice EXHAUSTIVE if that is more.
_BUNDLES_PER_OPTION = 2
_BATCH = 8  # Trials made together. Fixed, so that the answer does not depend on the number of cores.
_DRAWS = 64
_PATIENCE = 3  # Rounds in a row that find nothing better.


class Trial(NamedTuple):
    earnings: float
    accepted: frozenset[str]
    bundles: frozenset[Choice]


class Search:
    """`replay` gives the trials of several choices, in their order."""

    def __init__(
        self, prices: Sequence[float], budget: float, replay: Callable[[Sequence[Choice]], Iterable[Trial]]
    ) -> None:
        self._prices, self._budget, self._replay = prices, budget, replay
        self._all = frozenset(at for at in range(len(prices)) if self._affordable(frozenset({at})))
        self.trials: dict[Choice, Trial] = {}
        self._few = list(islice(self._every_choice(NOTHING, sorted(self._all)), EXHAUSTIVE + 1))
        self.exhaustive = len(self._few) <= EXHAUSTIVE
        self.expected = len(self._few) if self.exhaustive else max(2 * EXHAUSTIVE, _REPLAYS_PER_OPTION * len(self._all))

    def price(self, choice: Choice) -> float:
        return round(math.fsum(self._prices[at] for at in choice), 9)

    def best(self) -> Choice:
        """Of equal earners, the cheapest."""
        if self.exhaustive:
            self._try(self._few)
            return self._ranked()[0]
        self._try([NOTHING, self._all, *(self._all - {at} for at in sorted(self._all))])
        self._try(bundles := self._bundles())
        self._buy_greedily(NOTHING, bundles)
        explored, random = set[Choice](), Random(0)
        while (before := len(self.trials)) < self.expected:
            self._improve(explored)
            self._rebuy(self._trimmed(self._ranked()[0]))
            bundles = self._bundles()
            self._try(self._drawn(bundles, random) for _ in range(_DRAWS))
            if len(self.trials) == before:
                break
        return self._trimmed(self._ranked()[0])

    def _improve(self, explored: set[Choice]) -> None:
        in_vain = 0
        while in_vain < _PATIENCE and len(self.trials) < self.expected:
            ranked = self._ranked()
            # One that earns the same as an explored choice is mostly that choice with something useless added.
            seen = {self.trials[each].earnings for each in explored}
            fresh = (each for each in ranked if self.trials[each].earnings not in seen)
            if (start := next(fresh, None)) is None:
                break
            explored.add(start := self._trimmed(start))
            self._explore(start)
            in_vain = 0 if self._gain(self._ranked()[0]) > self._gain(ranked[0]) else in_vain + 1

    def _drawn(self, bundles: Sequence[Choice], random: Random) -> Choice:
        """Bundles in a random order, while they are affordable. In half the draws, only single upgrades."""
        chosen, singly = NOTHING, random.random() < 0.5
        drawn = [each for each in bundles if len(each) == 1 or not singly]
        for bundle in sorted(drawn, key=lambda each: (len(each) == 1, random.random())):
            chosen = chosen | bundle if self._affordable(chosen | bundle) else chosen
        return chosen

    def _rebuy(self, best: Choice) -> None:
        """Sells one upgrade, and what is useless without it, and spends the money on others."""
        for sold in sorted(best, key=lambda at: -self._prices[at]):
            if len(self.trials) < self.expected:
                self._try([kept := best - {sold}])
                self._buy_greedily(self._trimmed(kept), [each for each in self._bundles() if sold not in each])

    def _buy_greedily(self, chosen: Choice, bundles: Sequence[Choice]) -> None:
        """A bundle's gain mostly falls as others are bought, so only the leaders are tried again."""
        rates = {
            each: self._gain(each) / max(self.price(each - chosen), 1e-9) if each in self.trials else math.inf
            for each in bundles
        }
        while left := [each for each in bundles if not each <= chosen and self._affordable(chosen | each)]:
            leaders = sorted(left, key=lambda each: -rates[each])[:_BATCH]
            self._try(chosen | each for each in leaders)
            rates |= {each: self._rate(chosen | each, chosen) for each in leaders}
            if rates[leader := max(left, key=lambda each: rates[each])] <= 0:
                return
            if leader in leaders:
                chosen |= leader

    def _explore(self, start: Choice) -> None:
        """Tries each bundle added and each dropped, and then the swaps that those trials make look best."""
        bundles = self._bundles()
        outside = list(dict.fromkeys(each - start for each in bundles if not each <= start))
        inside = [each for each in bundles if each <= start]
        self._try([*(start | each for each in outside), *(start - each for each in inside)])
        now = self._gain(start)
        losses = {each: now - self._gain(start - each) for each in inside}
        cheapest = sorted(inside, key=lambda each: losses[each] / max(self.price(each), 1e-9))
        drops: list[tuple[Choice, ...]] = [*((each,) for each in inside), *combinations(cheapest[:_BATCH], 2)]
        drops += [tuple(cheapest[:count]) for count in range(3, len(cheapest) + 1)]
        hopes: dict[Choice, float] = {}
        for new in (each for each in bundles if not each <= start):
            # Beside what it would replace it may add nothing, so its gain alone counts too.
            gain = max(self._gain(start | new) - now, self._gain(new) if new in self.trials else 0)
            for drop in drops if gain > 0 else ():
                choice = start.difference(*drop) | new
                if choice not in self.trials and self._affordable(choice):
                    hope = gain - math.fsum(losses[each] for each in _outermost(drop))
                    hopes[choice] = max(hope, hopes.get(choice, -math.inf))
        self._try(sorted(hopes, key=lambda each: -hopes[each])[: max(len(self._all), 3 * _BATCH)])

    def _trimmed(self, choice: Choice) -> Choice:
        """Without the upgrades that add nothing."""
        while choice:
            self._try(smaller := [choice - {at} for at in sorted(choice)])
            if self._gain(best := min(smaller, key=self._rank)) < self._gain(choice):
                break
            choice = best
        return choice

    def _bundles(self) -> list[Choice]:
        """Every single upgrade, and the larger bundles that the most replays have shown."""
        counts: dict[Choice, int] = {}
        for bundle in (bundle for trial in self.trials.values() for bundle in trial.bundles if len(bundle) > 1):
            counts[bundle] = counts.get(bundle, 0) + 1
        larger = sorted(filter(self._affordable, counts), key=lambda each: (-counts[each], sorted(each)))
        return [*(frozenset({at}) for at in sorted(self._all)), *larger[: _BUNDLES_PER_OPTION * len(self._all)]]

    def _try(self, choices: Iterable[Choice]) -> None:
        new = [each for each in dict.fromkeys(choices) if each not in self.trials]
        self.trials.update(zip(new, self._replay(new), strict=True))

    def _gain(self, choice: Choice) -> float:
        return self.trials[choice].earnings - self.trials[NOTHING].earnings

    def _rate(self, choice: Choice, before: Choice) -> float:
        return (self._gain(choice) - self._gain(before)) / max(self.price(choice - before), 1e-9)

    def _rank(self, choice: Choice) -> tuple[float, float, int, list[int]]:
        return -self.trials[choice].earnings, self.price(choice), len(choice), sorted(choice)

    def _ranked(self) -> list[Choice]:
        return sorted(filter(self._affordable, self.trials), key=self._rank)

    def _affordable(self, choice: Choice) -> bool:
        return self.price(choice) <= self._budget

    def _every_choice(self, chosen: Choice, rest: Sequence[int]) -> Iterator[Choice]:
        yield chosen
        for position, at in enumerate(rest):
            if self._affordable(chosen | {at}):
                yield from self._every_choice(chosen | {at}, rest[position + 1 :])


def _outermost(bundles: Sequence[Choice]) -> list[Choice]:
    """Those that lie within no other, so that no loss is counted twice."""
    return [each for each in bundles if not any(each < other for other in bundles)]
