"""Internal. Names the usual slips behind a JSON or YAML syntax error, which parsers describe in their own terms."""

import re

_FENCE = "remove the ``` lines of the Markdown block"


def json_hint(text: str, position: int) -> str:
    """What to append to the message about a fault at `position`."""
    rest = text[position : position + 3]
    if rest == "```":
        return f"; {_FENCE}"
    if rest.startswith(("//", "/*", "#")):
        return "; JSON has no comments, but YAML does"
    # Python 3.13 points at the comma, and earlier versions at the bracket.
    if re.match(r",\s*[}\]]", text[len(text[: position + 1].rstrip("}]").rstrip()) - 1 :]):
        return "; remove the comma before the closing bracket"
    return '; text needs straight double quotes (")' if rest.startswith(("'", "“", "”")) else ""


def yaml_hint(text: str, line: int) -> str:
    """Likewise for a fault on `line`, counted from 0. A bad key is only noticed on the line after it."""
    before, faulty = [*["", *text.split("\n")][line : line + 2], "", ""][:2]
    if faulty.startswith("```"):
        return f"; {_FENCE}"
    if re.match(r" *\t", faulty):
        return "; indent with spaces, not tabs"
    return "; a no-break space stands where a plain one must" if "\xa0" in before + faulty else ""
