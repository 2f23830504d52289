"""Units as other programs spell them, and the lengths and durations that `model.units.UNITS` has no need for."""

import re
from decimal import Decimal
from functools import lru_cache
from typing import NamedTuple

from slicewright.model.clock import DAY_SECONDS, HOUR_SECONDS
from slicewright.model.units import UNITS

KILOMETRES = {
    name: factor
    for names, factor in (
        ("km kilometer kilometers kilometre kilometres", 1),
        ("m meter meters metre metres", 1e-3),
        ("cm centimeter centimeters centimetre centimetres", 1e-5),
        ("mi mile miles", 1.609344),
        ("ft foot feet", 3.048e-4),
        ("in inch inches", 2.54e-5),
    )
    for name in names.split()
}
DELAY_SECONDS = {
    prefix + word: Decimal(10) ** power
    for prefixes, power in ((("",), 0), (("m", "milli"), -3), (("u", "µ", "μ", "micro"), -6), (("n", "nano"), -9))
    for prefix in prefixes
    for word in ("s", "sec", "second", "seconds")
}
SECONDS = DELAY_SECONDS | {
    name: Decimal(seconds)
    for names, seconds in (
        ("m min minute", 60),
        ("h hour", HOUR_SECONDS),
        ("d day", DAY_SECONDS),
        ("w", 7 * DAY_SECONDS),
    )
    for name in names.split()
}

_BASES = {"cores": "cores", "size": "GB", "rate": "Gbit/s", "delay": "ms"}
_MULTIPLES = {"m": 1e-3, "k": 1e3, "K": 1e3, "M": 1e6, "Mil": 1e6, "G": 1e9, "Bil": 1e9, "T": 1e12, "Tri": 1e12}
_PREFIXES = {"kilo": "k", "mega": "M", "giga": "G", "tera": "T", "kibi": "Ki", "mebi": "Mi", "gibi": "Gi", "tebi": "Ti"}
_SPELLED = re.compile(rf"({'|'.join(_PREFIXES)}|[kmgt]i?)? ?(bit|byte|octet)s?(/s|ps)?")
_PER_SECOND = re.compile(r"(?<!\s)\s*+(?:/|\bper\b)\s*+s(?:ec(?:ond)?)?$", re.IGNORECASE)

_OCTETS = re.compile(r"(?!To$)([kKMGT]i?)o(/s)?")  # A bare `To` is more often a direction.
_CYRILLIC = re.compile(r"([кмгт]?)(бит|байт)(/с(?:ек)?)?|(?-i:([КМГТ])Б(/с)?)", re.IGNORECASE)
_LATIN = str.maketrans("кмгтКМГТ", "KMGTKMGT")


class Unit(NamedTuple):
    """`factor` converts to `base`. A bare multiple, such as `K`, has no base."""

    base: str | None
    factor: float = 1.0


@lru_cache(maxsize=1024)
def known_unit(text: str) -> Unit | None:
    text = _in_english(_PER_SECOND.sub("/s", text.strip()))
    lower = text.lower()
    if lower in ("%", "percent", "percentage", "pct"):
        return Unit("%")
    if text in _MULTIPLES:
        return Unit(None, _MULTIPLES[text])
    if spelled := _SPELLED.fullmatch(lower):
        prefix = _PREFIXES.get(spelled[1]) or (spelled[1] or "").capitalize()
        text = prefix + ("bit" if spelled[2] == "bit" else "B") + ("/s" if spelled[3] else "")
    elif re.fullmatch(r"[KMGT]BPS|[kmgt]b/s|(?i:v?cpus?|cores?)", text):
        text = lower.replace("b/s", "bps").replace("vcpus", "vcpu")
    if text not in UNITS:
        return None
    dimension, factor = UNITS[text]
    return Unit(_BASES[dimension], float(factor))


def _in_english(unit: str) -> str:
    if octets := _OCTETS.fullmatch(unit):
        return f"{octets[1].capitalize()}B{octets[2] or ''}"
    if cyrillic := _CYRILLIC.fullmatch(unit):
        prefix, word, rate = cyrillic[1] or cyrillic[4] or "", cyrillic[2] or "", cyrillic[3] or cyrillic[5]
        return prefix.translate(_LATIN) + ("bit" if word.lower() == "бит" else "B") + ("/s" if rate else "")
    return unit
