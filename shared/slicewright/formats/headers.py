"""What a column's header or an attribute's name says: the name itself, and the unit or scale written into it."""

import re
from functools import lru_cache

from slicewright.formats.units import known_unit
from slicewright.model.resource_names import SPELLINGS

_BRACKETED = re.compile(r"\s*+[(\[（]\s*+(?:in )?([^()\[\]（）]+?)\s*+[)\]）]$")
_LAST_WORD = re.compile(r"(?:,| in)? (\S+(?: per second)?)$")
_SUFFIX = re.compile(r"[ _]([KMGT]i?B|[kmgt]i?b|[KMGTkmgt]?(?:bps|bit/s)|[mun]s)$")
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
_SIZE_SUFFIX = re.compile(r"(?<=\D)[ _]([KMGT]i?B|[kmgt]i?b|[KMGTkmgt]?bps)$")
_RATE = re.compile(r"(?:^|(?<=\D)[ _]|(?<=[a-z])(?=[KMG])|(?<=[rt]x))([KMGTkmgt](?:bps|bit[/_]s|B/s)|bps|bits?[/_]s)$")
_STORED = re.compile(r"mem|ram|disk|storage|size|used|free")
_SNAKE_SUFFIX = re.compile(
    r"(.+?)_(?:in_)?([kmgt]?(?:bps|bit_s|b_s|bits?)|[kmgt]i?b|bytes|(?:milli)?cores|[mun]?s(?:ec)?|(?:milli|micro)?seconds"
    r"|[kc]?m|mi|miles|ft|feet|(?:kilo)?met(?:er|re)s)"
)


def simplified(header: str) -> str:
    """A column's name without case, punctuation or a bracketed unit: `Link Speed (Mbps)` is `linkspeed`."""
    return re.sub(r"\[.*?\]|[(（].*?[)）]|[\W_]", "", header[:200].casefold())


@lru_cache(maxsize=1024)
def snake_case(name: str) -> str:
    return re.sub(r"[\W_]+", "_", re.sub(r"(?<=[a-z]{2})(?=[A-Z])", "_", name).lower()).strip("_")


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


def header_unit(header: str) -> str:
    """The unit in the header of a column known to hold amounts. Here even the suffix of `mem_mb` counts."""
    suffix = _SUFFIX.search(header[-10:])
    bracketed = _BRACKETED.search(header[-60:])
    return split_header(header)[1] or (bracketed[1] if bracketed else suffix[1] if suffix else "")


def implied_unit(header: str, is_sadf: bool) -> str:
    """The unit in a name such as `%idle`, `in_bps` or `mem_mb`. `site_gb` may be a country."""
    if header.startswith("%") or header.endswith("%"):
        return "%"
    if is_sadf:  # Its kilobytes have 1,024 bytes.
        return "KiB/s" if header.endswith("kB/s") else "KiB" if header.startswith("kb") else ""
    if rate := _RATE.search(header, max(0, len(header) - 10)):
        unit = rate[1].replace("_", "/")
        return unit if known_unit(unit) else ""
    if re.fullmatch(r"[KMGT]iB", header):
        return header
    unit = match[1] if (match := _SIZE_SUFFIX.search(header[-10:])) else ""
    if unit.endswith("b"):
        return unit.upper().replace("I", "i") if _STORED.search(header.lower()) else ""
    return unit if known_unit(unit) else ""


@lru_cache(maxsize=1024)
def split_attribute(attribute: str) -> tuple[str, str]:
    """`Bandwidth (Mbit/s)`, `bandwidthMbps` and `bandwidth_mbps` all have the name `bandwidth`."""
    if bracketed := re.fullmatch(r"(.+?)[(\[](.*)[)\]]", attribute[:200].strip()):
        return snake_case(bracketed[1]), bracketed[2].strip()
    if in_bytes := re.fullmatch(r"(.+?)([kKMGT]B(?:/s|ps))", attribute[:200].strip()):
        return snake_case(in_bytes[1]).removesuffix("_in"), in_bytes[2]
    name = snake_case(attribute[:200])
    if name in SPELLINGS["cpu"].split() or not (match := _SNAKE_SUFFIX.fullmatch(name)):
        return name, ""
    unit = re.sub(r"(bit_s|b_s|bits?)$", "bps", match[2]).replace("bytes", "B")
    return match[1], unit.capitalize()[:-1] + "B" if unit.endswith("b") else unit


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
