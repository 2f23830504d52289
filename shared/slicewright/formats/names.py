"""Names that people type in several ways, and that a reader would take for the same."""

import unicodedata
from collections.abc import Iterable

_INVISIBLE = dict.fromkeys(map(ord, "\0\xad\u200b\u200e\u200f\u2060\ufeff"))


def spaced(name: str) -> str:
    """With composed accents and plain, single spaces, and without characters that cannot be seen."""
    return " ".join(unicodedata.normalize("NFC", name.translate(_INVISIBLE)).split())


def folded(name: str) -> str:
    """The same for all spellings of a name."""
    name = unicodedata.normalize("NFKC", spaced(name)).casefold()
    return name[:-2] if name.endswith(".0") and name[:-2].isdecimal() else name  # An id that passed through a float.


def spellings(names: Iterable[str]) -> dict[str, list[str]]:
    """The distinct names in order of appearance, by what they fold to."""
    found: dict[str, list[str]] = {}
    for name in dict.fromkeys(names):
        found.setdefault(folded(name), []).append(name)
    return found
