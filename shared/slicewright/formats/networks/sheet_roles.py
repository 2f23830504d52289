"""Which sheets of a workbook describe the network. Demands and amplifiers, too, have two ends or a site."""

import re
from contextlib import suppress
from itertools import combinations

from slicewright.formats.headers import simplified, snake_case
from slicewright.formats.names import folded
from slicewright.formats.networks.fields import link_field
from slicewright.formats.networks.sheets import Sheet
from slicewright.model.errors import InputError

_Pairs = set[frozenset[tuple[str, str]]]


def _words(pattern: str) -> re.Pattern[str]:
    return re.compile(rf"(?<![^\W_])(?:{pattern})(?:e?s|en|n)?(?![^\W\d_])")


_LINKS = _words(
    "link|edge|arc|cable|cabling|fib(?:re|er)|span|trunk|adjacenc(?:y|ie)|topology"
    "|verbindung|strecke|kabel|kante|lien|liaison|câble|enlace"
)
_NODES = _words("node|site|device|host|server|router|switch|pop|location|cit(?:y|ie)|knoten|standorte?|nœud|nodo")
_NO_NETWORK = _words(
    "demand|service|order|request|traffic|flow|forecast|matrix|od|slice|booking|customer|lightpath|wavelength|channel"
    "|route|routing|path|lsp|tunnel|vpn|vlan|amp|amplifier|edfa|ila|transponder|trx|spare|incident|outage|ticket"
    "|bedarfe?|verkehr|auftr[aä]ge?|dienste?|verstärker|demande|commande|trafic|amplificateur"
    "|demanda|pedido|servicio|tráfico|amplificador"
)
_EQUIPMENT = _words("eqpt|equipment|roadm|inventory|hardware|card|port|interface|équipement|equipo")
_MAYBE_LINKS = _words("route|path|channel|tunnel|port|interface")


def network_sheets(sheets: list[Sheet], notes: list[str], *, alone: bool) -> list[Sheet]:
    """Of the sheets of one workbook, those that are read. The title counts first, then the headers, then the rows.

    A workbook that is read `alone` has no other file to supply its links.
    """
    two_ended = [sheet for sheet in sheets if sheet.holds_links]
    lists = [sheet for sheet in sheets if not sheet.holds_links]
    nodes = [sheet for sheet in lists if _titled(sheet, _NODES) or not _titled(sheet, _NO_NETWORK)]
    if any(_titled(sheet, _NODES) for sheet in nodes):
        nodes = [sheet for sheet in nodes if _titled(sheet, _NODES) or not _is_other(sheet)]
    links = _link_sheets(two_ended, listed := _names(nodes))
    if alone and not links and len(two_ended) == 1 and _titled(two_ended[0], _MAYBE_LINKS):
        links = two_ended
    for (one, first), (other, second) in combinations([(sheet, _pairs(sheet)) for sheet in links if links[1:]], 2):
        if _overlap(first, second):
            raise _doubt([one, other], ", as they join the same nodes")
    if nodes and (missing := _names(links) - listed):
        nodes += [sheet for sheet in lists if missing & _names([sheet])]
    kept = [sheet for sheet in sheets if any(sheet is one for one in links + nodes)]
    for sheet in sheets:
        if not any(sheet is one for one in kept):
            source, kind = sheet.table.source, "links" if sheet.holds_links else "nodes"
            notes.append(f"{source}: does not seem to list {kind}, and is left out; to read it, add it by this name")
    if len(links) > 1:
        notes.append(f"links are read from several sheets: {_titles(links)}; to read fewer, name each as FILE#SHEET")
    return kept


def _link_sheets(sheets: list[Sheet], listed: set[str]) -> list[Sheet]:
    def reaches_further(one: Sheet, others: list[Sheet]) -> bool:
        """Demands join only nodes that links reach."""
        return bool(listed & _names([one]) - _names([other for other in others if other is not one]))

    sure = [one for one in sheets if _titled(one, _LINKS) and not _titled(one, _NO_NETWORK, _EQUIPMENT)]
    rest = [one for one in sheets if not any(one is other for other in sure)]
    rest = [one for one in rest if _titled(one, _LINKS) or not _titled(one, _NO_NETWORK, _EQUIPMENT)]
    if sure:
        shapes = list(map(_shape, sure))
        rest = [one for one in rest if not _is_other(one)]
        return sure + [one for one in rest if _shape(one) in shapes or _has_length(one) or reaches_further(one, sure)]
    rest = [one for one in rest if not _is_other(one)] or rest
    rest = rest or [one for one in sheets if _has_length(one) and "route" in _title(one).lower()]  # Of the ducts.
    if len(set(map(_shape, rest))) > 1 and not all(_has_length(one) or reaches_further(one, rest) for one in rest):
        raise _doubt(rest)
    return rest


def _doubt(sheets: list[Sheet], reason: str = "") -> InputError:
    book = sheets[0].table.source.rpartition("#")[0]
    advice = f"name each sheet to read, as in {sheets[0].table.source!r}"
    return InputError(f"{book}: cannot tell which of the sheets {_titles(sheets)} list links{reason}; {advice}")


def _overlap(first: _Pairs, second: _Pairs) -> bool:
    """As with an old copy, which shares many pairs, or demands, which share some and reach no further node."""
    if not (shared := first & second):
        return False
    fewer, more = sorted(({end for pair in pairs for end in pair} for pairs in (first, second)), key=len)
    return fewer <= more or 2 * len(shared) >= min(len(first), len(second))


def _pairs(sheet: Sheet) -> _Pairs:
    """The two ends of each row, with their sites, in either order."""
    ends = list(zip(keys := sheet.candidates[0], sheet.site_columns(keys), strict=True))
    pairs = set()
    with suppress(InputError):
        for _, record in sheet.records():
            if record.keys() >= set(keys):
                pairs.add(frozenset((folded(record[key]), folded(record.get(site, ""))) for key, site in ends))
    return pairs


def _names(sheets: list[Sheet]) -> set[str]:
    """Whatever may name a node in them. A faulty row is reported later, if its sheet is read."""
    names: set[str] = set()
    for sheet in sheets:
        keys = set(sheet.candidates[0]) if sheet.holds_links else {key for (key,) in sheet.candidates}
        with suppress(InputError):
            names.update(folded(record[key]) for _, record in sheet.records() for key in keys & record.keys())
    return names


def _title(sheet: Sheet) -> str:
    return sheet.table.source.rpartition("#")[2]


def _titles(sheets: list[Sheet]) -> str:
    return f"{', '.join(repr(_title(sheet)) for sheet in sheets):.300}"


def _titled(sheet: Sheet, *kinds: re.Pattern[str]) -> bool:
    return any(kind.search(snake_case(_title(sheet))) for kind in kinds)


def _is_other(sheet: Sheet) -> bool:
    """Whether the title or a header such as `Demand ID` speaks of something else. `Route length` does not."""
    headers = (header for header in sheet.header.cells if not re.search("length|km|dist", header, re.IGNORECASE))
    return _titled(sheet, _NO_NETWORK, _EQUIPMENT) or any(_NO_NETWORK.search(snake_case(one)) for one in headers)


def _shape(sheet: Sheet) -> frozenset[str]:
    return frozenset(map(simplified, sheet.header.cells))


def _has_length(sheet: Sheet) -> bool:
    return any(field.path == ("length_km",) for field in filter(None, map(link_field, sheet.header.cells)))
