"""Internal. Phrases that many messages share."""

from collections.abc import Iterable


def some(names: Iterable[str], most: int = 4, between: str = ", ") -> str:
    """The first names, and a count of the rest."""
    listed = list(names)
    return between.join(listed[:most]) + (f" and {len(listed) - most:,} more" if len(listed) > most else "")
