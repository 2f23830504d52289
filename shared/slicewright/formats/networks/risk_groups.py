"""Which imported attributes name shared risks, such as ducts, and the names in one."""

import re
from functools import lru_cache

from slicewright.formats.headers import simplified
from slicewright.formats.networks.graph import id_text
from slicewright.formats.tables import is_failed_formula
from slicewright.model.errors import InputError
from slicewright.model.written_numbers import is_missing

FIELD = "risk_groups"

_HEADER = re.compile(
    r"(?:\d+(?:nd|rd|th))?"
    r"(?:sr[ln]?g|(?:shared)?risk(?:link|node)?group|sharedrisk|(?:cable|fibre|fiber)?duct|conduit|trench"
    r"|risikogruppen?|kabelkanal|leerrohr|groupes?derisques?|fourreaux?|grupos?deriesgo|conducto|ducto)"
    r"s?(?:ids?|names?|numbers?|no|values?|list)?\d*"
)
_SEPARATOR = re.compile(r"[,;|\r\n]")
_NUMBERS = re.compile(r"[\d\s]+")
_WHOLE = re.compile(r"\d+\.0")  # As a table of numbers with gaps is exported.
# A column `Duct` may only say whether there is one. networkx marks a list of one in GML.
_NO_NAME = ("none", "no", "yes", "true", "false", "_networkx_list_start")


@lru_cache(maxsize=1024)
def names_risk_groups(attribute: str) -> bool:
    return bool(_HEADER.fullmatch(simplified(attribute)))


def groups_in(value: object, where: str) -> list[str]:
    """A list's entries stay whole. Text is split at commas and the like, and at spaces only between numbers."""
    if isinstance(value, list | tuple):
        if any(isinstance(each, dict | list) for each in value):
            raise InputError(f"{where}: expected the names of risk groups, got {value!r:.60}")
        return [id_text(each, where) for each in value if each is not None and str(each).strip()]
    if value is None or value == {}:
        return []
    if is_failed_formula(text := id_text(value, where).strip()):
        raise InputError(f"{where}: {text} is a formula that failed; correct it, or leave the cell empty")
    if text[:1] + text[-1:] in ("[]", "()", "{}"):
        text = text[1:-1]
    parts = (part.strip().strip("'\"") for part in _SEPARATOR.split(text))
    names = (name for part in parts for name in (part.split() if _NUMBERS.fullmatch(part) else [part]))
    named = (name for name in names if not is_missing(name) and name.lower() not in _NO_NAME)
    return [name.removesuffix(".0") if _WHOLE.fullmatch(name) else name for name in named]
