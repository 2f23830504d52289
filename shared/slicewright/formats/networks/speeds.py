"""Link speeds in the words of network maps: `2x10GE`, `OC-192c`, `155 Mbit/s`. Partly understood ones are not used."""

import re
from functools import lru_cache
from typing import NamedTuple

from slicewright.formats.networks.status import OUT_OF_SERVICE
from slicewright.model.units import UNITS

_LONGEST = 200
_GIGA = {prefix: float(UNITS[f"{prefix}bps"][1]) for prefix in "kmgt"}
_CARRIERS = {"t1": 1.544e-3, "ds1": 1.544e-3, "e1": 2.048e-3, "e3": 34.368e-3, "t3": 44.736e-3, "ds3": 44.736e-3}
_ETHERNETS = {"ge": 1.0, "gbe": 1.0, "gige": 1.0, "gigabitethernet": 1.0, "fe": 0.1, "fastethernet": 0.1}
_OPTICAL_STEPS = {"oc": 0.05184, "stm": 0.15552}
_TIMES = {"dual": 2, "double": 2, "two": 2, "triple": 3, "three": 3, "quad": 4, "four": 4}
_NUMBER = r"(?![1-9]\d{0,2}\.\d00(?!\d))\d{1,6}(?:[.,]\d{1,2}|\.\d{1,6})?"  # `1.000` may be a thousand.
_SPEED = re.compile(
    rf"""(?<![\w.])(?<!\d,)(?:(?P<times>\d{{1,3}})\s*[x×*]\s*|(?P<word>{"|".join(_TIMES)})\s+)?(?:
        (?P<optical>oc|stm)[-\s]?(?P<level>\d{{1,4}})c?
      | (?P<base>\d{{1,4}}(?:\.5)?)(?P<giga>g?)base-?[a-z]{{1,3}}\d?
      | (?P<amount>{_NUMBER})(?:\s*(?:-|–|/|to|or)\s*(?P<other>{_NUMBER}))?\s*
        (?P<prefix>[kmgt])(?P<unit>b(?:its?)?(?:ps|/s(?:ec)?)?|b?e|ig(?:e|abit)?)?
      | (?P<named>[te][13]|ds-?[13]|g(?:b|ig)?e|fe|(?:gigabit|fast)\s?ethernet)
    )(?:\s*[x×*]\s*(?P<copies>\d{{1,3}}))?(?!\w|[.,]\d)""",
    re.IGNORECASE | re.VERBOSE,
)
_AT_MOST = re.compile(r"<=?|=<|≤|\b(?:less than|up to|at most|below|under|max(?:imum)?)\b", re.IGNORECASE)
# What may stand beside a speed without changing it.
_NEUTRAL = re.compile(
    r""">=?|≥|~|[()\[\],;:]|\.(?!\d)|\b(?:at\ least|more\ than|over|via|ca|approx|about|full[\ -]duplex
    |links?|lines?|circuits?|rings?|trunks?|(?:up|down)link|backbone|backhaul|core|access|metro|regional|(?:inter)?national
    |primary|secondary|backup|main|transit|peering|connections?|capacity|bandwidth|speed|leased|managed|dedicated|protected
    |lit|dark|fib(?:re|er)s?|optic(?:al)?|copper|cable|sub(?:marine|sea)|terrestrial|radio|microwave|wireless|satellite
    |ethernet|eth|[lwm]an|phy|sdh|sonet|pdh|pos|atm|mpls|ip|[cd]?wdm|otn|lambdas?|wave(?:length)?s?|lag|lacp|serial
    |q?sfp(?:28)?|[slez]r4?|active|existing|current|operational)\b""",
    re.IGNORECASE | re.VERBOSE,
)
_PLUS = ("+", "&", "and", "plus")
_EITHER = ("-", "–", "/", "to", "or")


class Described(NamedTuple):
    """What a label says of a link."""

    speed: float | None = None  # In Gbit/s.
    at_most: bool = False
    drained: bool = False
    unclear: bool = False  # It seems to name a speed, but says more than we understand.


def speed_in(text: str) -> float | None:
    """The speed that `text` names, in Gbit/s: the sum of its parts, and the low end of a range."""
    return described(text).speed


@lru_cache(maxsize=1024)
def described(text: str) -> Described:
    if len(text) > _LONGEST:
        return Described()
    text, statuses = OUT_OF_SERVICE.subn(" ", " ".join(text.split()))
    terms = list(_SPEED.finditer(text))
    edges = [0, *(edge for term in terms for edge in term.span()), len(text)]
    gaps = [
        _NEUTRAL.sub(" ", text[start:end]).strip().lower() for start, end in zip(edges[::2], edges[1::2], strict=True)
    ]
    if not terms:
        return Described(drained=bool(statuses) and not gaps[0], unclear=bool(re.search(r"(?i)\d ?[kmgt]b", text)))
    lead, bounds = _AT_MOST.subn("", gaps[0])
    speeds = [_speed(term) for term in terms]
    # In `10G + 10G planned`, the status may be that of one part.
    if lead.strip(" -–") or gaps[-1].strip(" -–") or not all(speeds) or (statuses and len(terms) > 1):
        return Described(unclear=True)
    speed = None if text.startswith("-") else _combined(speeds, gaps[1:-1])
    return Described(speed, bool(bounds and speed), bool(statuses), speed is None)


def _combined(speeds: list[float], joints: list[str]) -> float | None:
    if all(joint in _PLUS for joint in joints):
        return sum(speeds)
    said_twice = not any(joints) and len(speeds) == 2 and 0.9 < min(speeds) / max(speeds) < 1  # `OC-192 (10G)`
    return min(speeds) if said_twice or all(joint in _EITHER for joint in joints) else None


def _speed(term: re.Match[str]) -> float:
    counts = [
        int(count) for count in (term["times"], term["copies"], _TIMES.get((term["word"] or "").lower())) if count
    ]
    return 0 if len(counts) > 1 else (counts or [1])[0] * _one(term)


def _one(term: re.Match[str]) -> float:
    """0 for what may be no speed."""
    if term["optical"]:
        return _OPTICAL_STEPS[term["optical"].lower()] * int(term["level"])
    if term["named"]:
        return (_CARRIERS | _ETHERNETS)[re.sub(r"\W", "", term["named"].lower())]
    if term["base"]:
        return float(term["base"]) / (1 if term["giga"] else 1000)
    if (not term["unit"] and term["prefix"].islower()) or term[0] in ("3G", "4G", "5G"):
        return 0  # `300 m` is a length, and `5G` a kind of radio.
    amount = min(float(number.replace(",", ".")) for number in (term["amount"], term["other"]) if number)
    return amount * _GIGA[term["prefix"].lower()] * (8 if term["unit"] in ("B/s", "Bps", "B/sec") else 1)
