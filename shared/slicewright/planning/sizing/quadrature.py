"""The chance that some demand exceeds its supply, when every pair of demands shares one correlation."""

import math
from collections.abc import Callable

import numpy as np
from scipy import special

from slicewright.arrays import Floats, Ints

_STEP = 0.4
_NODES = np.arange(-5.2, 6.1, _STEP)  # The trapezoidal rule converges geometrically on bell-shaped integrands.
_OPPOSED_STEP = 0.75
_OPPOSED_NODES = np.arange(0, 9.1, _OPPOSED_STEP)
_RARE = 4e-3  # Negatively correlated demands that fail less often than this fail together under 0.2% of the time.
_RULE_ERROR = 2e-4  # Relative; the tests measure the rule against adaptive integration.
_TOLERANCE = 5e-4  # Relative error allowed to each interpolated stretch of counts.
_FIRST_KNOTS = 9
_FEW_TERMS = 8000  # Summing this many outright is quicker than interpolating.

Margins = Callable[[Ints], Floats]  # Rows of the table of counts → each demand's margin, in standard deviations.


def failure(margins: Margins, repeats: Floats, counts: Floats, mass: Floats, correlation: float) -> float:
    """Σ mass·Pr(failure | count), with its estimated error added. Column j stands for `repeats[j]` demands."""
    integrated = correlation not in (0, 1)

    def at(rows: Ints) -> Floats:
        chance = exceedance(margins(rows), repeats, correlation)
        return chance + (_RULE_ERROR * np.minimum(chance, 1 - chance) if integrated else 0)

    terms = len(mass) * len(repeats) * (len(_NODES) if integrated else 1)
    if len(mass) <= 4 * _FIRST_KNOTS or terms <= _FEW_TERMS:
        return float(mass @ at(np.arange(len(mass))))
    return _interpolated(at, counts, mass)


def _interpolated(at: Callable[[Ints], Floats], counts: Floats, mass: Floats) -> float:
    """Sums the failure probability by interpolating between a few counts, since its probit is almost linear.

    An interval is halved until its midpoint agrees with the line between its ends, or its probability is negligible.
    """
    knots = np.linspace(0, len(mass) - 1, 2 * _FIRST_KNOTS - 1).astype(np.int64)
    low, middle, high = knots[:-1:2], knots[1::2], knots[2::2]
    probit = np.zeros(len(mass))
    probit[knots] = _probit(at(knots))
    above = np.concatenate([np.cumsum(mass[::-1])[::-1], [0]])
    terms, error = np.zeros(len(mass)), 0.0
    while True:
        changed = slice(low.min(), high.max() + 1)
        terms[changed] = mass[changed] * special.ndtr(np.interp(counts[changed], counts[knots], probit[knots]))
        sums = np.concatenate([[0], np.cumsum(terms)])
        along = (counts[middle] - counts[low]) / (counts[high] - counts[low])
        bend = np.abs(probit[middle] - probit[low] - along * (probit[high] - probit[low]))
        # What is left of a parabola's bend over the longer half. The tail's slope turns it into a ratio.
        left = bend / 4 * np.maximum(along / (1 - along), (1 - along) / along)
        ratio = np.expm1(np.minimum(left * (1 + np.maximum(-probit[low], 0)), 50))
        at_most = (above[low] - above[high]) * np.abs(special.ndtr(probit[high]) - special.ndtr(probit[low]))
        doubt = np.minimum(ratio * (sums[high] - sums[low]), at_most)
        rough = doubt > _TOLERANCE * sums[-1] + 1e-20
        error += doubt[~rough].sum()
        low, high = np.concatenate([low[rough], middle[rough]]), np.concatenate([middle[rough], high[rough]])
        low, high = low[high - low > 1], high[high - low > 1]
        if not len(low):
            return float(sums[-1] + error)
        middle = (low + high) // 2
        probit[middle] = _probit(at(middle))
        knots = np.sort(np.concatenate([knots, middle]))


def _probit(chance: Floats) -> Floats:
    probit: Floats = np.clip(special.ndtri(chance), -12, 8)
    return probit


def exceedance(margins: Floats, repeats: Floats, correlation: float) -> Floats:
    """For each row, the chance that some standard normal exceeds its margin.

    Each is √ρ·(a common factor) + √(1−ρ)·(its own). We integrate over whichever part weighs less, because the
    integrand is then smooth however close ρ is to 0 or 1, and centre the nodes where failures come from.
    """
    if correlation < 0:
        return _opposed(margins, repeats, -correlation)
    least = margins.min(axis=1, keepdims=True)
    common, own = math.sqrt(correlation), math.sqrt(1 - correlation)
    chance: Floats
    if correlation == 0:
        chance = -np.expm1(special.log_ndtr(margins) @ repeats)
    elif correlation == 1:
        chance = special.ndtr(-least[:, 0])
    elif correlation <= 0.5:
        factor = common * np.maximum(least, 0) + _NODES
        holds = special.log_ndtr((margins[:, None, :] - common * factor[:, :, None]) / own) @ repeats
        chance = _STEP * (_density(factor) * -np.expm1(holds)).sum(axis=1)
    else:
        worst = own * np.maximum(least, 0) + _NODES  # The largest own part, measured from the tightest margin.
        each = worst[:, :, None] + ((margins - least) / own)[:, None, :]
        below = special.ndtr(each)
        density = np.exp(np.log(below) @ repeats) * ((_density(each) / below) @ repeats)
        chance = _STEP * (density * special.ndtr((own * worst - least) / common)).sum(axis=1)
    return np.minimum(chance, 1)


def _opposed(margins: Floats, repeats: Floats, opposition: float) -> Floats:
    """`exceedance` for the negative correlation −`opposition`. The common factor's weight is then imaginary.

    Near the most negative correlation possible the integrand dies away slowly. What is cut off counts as failure,
    up to the sum of the single chances, which always bounds the answer and is tight in just that case.
    """
    chance: Floats = special.ndtr(-margins) @ repeats
    rows = chance > _RARE
    each = (margins[rows, None, :] + 1j * math.sqrt(opposition) * _OPPOSED_NODES[:, None]) / math.sqrt(1 + opposition)
    terms = _density(_OPPOSED_NODES) * (special.ndtr(each) ** repeats).prod(axis=2)
    holds = _OPPOSED_STEP * (2 * terms.real.sum(axis=1) - terms[:, 0].real)
    cut_off = 2 * np.abs(terms[:, -1]) * _OPPOSED_NODES[-1] / (repeats.sum() - 1)
    chance[rows] = np.minimum(chance[rows], 1 - holds + cut_off)
    return np.minimum(chance, 1)


def _density(x: Floats) -> Floats:
    return np.exp(-0.5 * x * x) / math.sqrt(2 * math.pi)
