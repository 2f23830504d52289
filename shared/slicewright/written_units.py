"""Internal. Units as exports spell them, in cells, column headers and axis labels."""

import re
from functools import lru_cache
from typing import NamedTuple

from slicewright.model.units import UNITS

_BASES = {"cores": "cores", "size": "GB", "rate": "Gbit/s", "delay": "ms"}
_MULTIPLES = {"m": 1e-3, "k": 1e3, "K": 1e3, "M": 1e6, "Mil": 1e6, "G": 1e9, "Bil": 1e9, "T": 1e12, "Tri": 1e12}
_PREFIXES = {"kilo": "k", "mega": "M", "giga": "G", "tera": "T", "kibi": "Ki", "mebi": "Mi", "gibi": "Gi", "tebi": "Ti"}
_SPELLED = re.compile(rf"({'|'.join(_PREFIXES)}|[kmgt]i?)? ?(bit|byte|octet)s?(/s|ps)?")
_PER_SECOND = re.compile(r"(?<!\s)\s*+(?:/|\bper\b)\s*+s(?:ec(?:ond)?)?$", re.IGNORECASE)
_BRACKETED = re.compile(r"\s*+[(\[（]\s*+(?:in )?([^()\[\]（）]+?)\s*+[)\]）]$")
_LAST_WORD = re.compile(r"(?:,| in)? (\S+(?: per second)?)$")
_SUFFIX = re.compile(r"[ _]([KMGT]i?B|[kmgt]i?b|[KMGTkmgt]?(?:bps|bit/s)|[mun]s)$")

_OCTETS = re.compile(r"(?!To$)([kKMGT]i?)o(/s)?")  # A bare `To` is more often a direction.
_CYRILLIC = re.compile(r"([кмгт]?)(бит|байт)(/с(?:ек)?)?|(?-i:([КМГТ])Б(/с)?)", re.IGNORECASE)
_LATIN = str.maketrans("кмгтКМГТ", "KMGTKMGT")
_BRACKETS = re.compile(r"[(\[（]([^()\[\]（）]+)[)\]）]")
_SCALE = re.compile(
    r"\b(?:thousands?|[mb]illions?|millionen|tausend|tsd|mio|mrd|milliers?|miles de|millones|cents|pence|per ?mille)\b"
    r"|[x×*] ?10|\b10+ ?[x×]|(?<![\d.,])(?:000s?|1[.,]?000s)\b|\b10\^\d|‰"
    r"|^(?:in |en )?(?:[kmt] ?(?:[$€£¥]|eur|usd|gbp|chf)|(?:[$€£¥]|eur|usd|gbp|chf) ?(?:[km]|bn)"
    r"|k|1[.,]?000(?: \D+)?)$",
    re.IGNORECASE,
)
_MEASURE = re.compile(
    r"[^\W\d]+ ?(?:/|\bper )(?:s|с|秒|sec|second|min|minute|h|hour|day)$"
    r"|(?<![^\W_])(?:[km]?pps|iops|[kmg]hz|erlangs?)$",
    re.IGNORECASE,
)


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


def stated_scale(header: str) -> str:
    """The remark in `Users (thousands)` or `Income [k€]` that multiplies the cells; "" when there is none."""
    return next((text for text in _BRACKETS.findall(header[-200:]) if _SCALE.search(text.strip())), "")


def unread_unit(header: str) -> str:
    """What seems to be a unit in a header that `split_header` found none in: `Rx (pps)`, `Load (avg, Mbps)`."""
    for text in _BRACKETS.findall(header[-200:]):
        units = (known_unit(word) for word in re.split(r"[\s,;:]+", text) if len(word) > 1 or word == "%")
        if _MEASURE.search(text) or any(unit and unit.base in ("Gbit/s", "GB", "%") for unit in units):
            return str(text)
    return stated_scale(header) or (match[0] if (match := _MEASURE.search(header[-60:])) else "")


def header_unit(header: str) -> str:
    """The unit of a column that is known to hold an amount, where even `mem_mb` names one."""
    suffix = _SUFFIX.search(header[-10:])
    bracketed = _BRACKETED.search(header[-60:])
    return split_header(header)[1] or (bracketed[1] if bracketed else suffix[1] if suffix else "")


def split_header(header: str) -> tuple[str, str]:
    """The name and the unit of `Memory [KB]` or `Inbound in Mbit/s`. The unit is "" when there is none."""
    tail = max(0, len(header) - 60)
    # One letter is more likely a name, as in `link (B)`.
    if (match := _BRACKETED.search(header, tail)) and (len(match[1]) > 1 or match[1] == "%") and known_unit(match[1]):
        return header[: match.start()], match[1]
    match = _LAST_WORD.search(header, tail)
    if match and len(match[1]) > 2 and (unit := known_unit(match[1])) and unit.base == "Gbit/s":
        return header[: match.start()], match[1]
    return header, ""
