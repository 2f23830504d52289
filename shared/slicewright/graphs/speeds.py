"""Link speeds in the words of network maps: `2x10GE`, `OC-192c`, `155 Mbit/s`."""

import re

_GIGA = {"k": 1e-6, "m": 1e-3, "g": 1.0, "t": 1e3}
_CARRIERS = {"t1": 1.544e-3, "ds1": 1.544e-3, "e1": 2.048e-3, "e3": 34.368e-3, "t3": 44.736e-3, "ds3": 44.736e-3}
_ETHERNETS = {"ge": 1.0, "gbe": 1.0, "gige": 1.0, "gigabitethernet": 1.0, "fe": 0.1, "fastethernet": 0.1}
_OPTICAL_STEPS = {"oc": 0.05184, "stm": 0.15552}
_NUMBER = r"\d{1,6}(?:[.,]\d{1,2}|\.\d{1,6})?"
_SPEED = re.compile(
    rf"""(?<![\w.,])(?:(?P<times>\d{{1,3}})\s*[x×*]\s*)?(?:
        (?P<optical>oc|stm)[-\s]?(?P<level>\d{{1,4}})c?
      | (?P<amount>{_NUMBER})(?:\s*(?:-|–|to)\s*{_NUMBER})?\s*
        (?P<prefix>[kmgt])(?P<unit>b(?:its?)?(?:ps|/s(?:ec)?)?|b?e|ig(?:e|abit)?)?
      | (?P<named>[te][13]|ds-?[13]|g(?:b|ig)?e|fe|(?:gigabit|fast)\s?ethernet)
    )(?![\w/]|-\d+/)""",
    re.IGNORECASE | re.VERBOSE,
)
_UPPER_BOUND = re.compile(r"<|≤|less than|up to|below|under", re.IGNORECASE)


def speed_in(text: str) -> float | None:
    """The lowest speed that `text` names, in Gbit/s. None when it names none, or only an upper bound."""
    if _UPPER_BOUND.search(text):
        return None
    speeds = [int(match["times"] or 1) * _one(match) for match in _SPEED.finditer(text[:200])]
    return min(filter(None, speeds), default=None)


def _one(match: re.Match[str]) -> float:
    if match["optical"]:
        return _OPTICAL_STEPS[match["optical"].lower()] * int(match["level"])
    if match["named"]:
        return (_CARRIERS | _ETHERNETS)[re.sub(r"\W", "", match["named"].lower())]
    if not match["unit"] and match["prefix"].islower():
        return 0  # `300 m` is a length.
    return float(match["amount"].replace(",", ".")) * _GIGA[match["prefix"].lower()]
