"""One table of nodes or links: its header, the columns that name its nodes, and its rows."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import suppress
from functools import cache
from itertools import pairwise
from typing import NamedTuple

from slicewright.formats.headers import simplified, snake_case
from slicewright.formats.networks.chosen_columns import numbered, renamed
from slicewright.formats.networks.fields import is_numeric, link_field, node_field, unit_stem
from slicewright.formats.networks.status import is_out_of_service
from slicewright.formats.tables import NO_COLUMNS, Columns, Row, Table, readings
from slicewright.model.errors import InputError
from slicewright.model.written_numbers import DecimalMark

_ENDS = (
    ("source", "target"),
    ("source", "destination"),
    ("source", "dest"),
    ("src", "dst"),
    ("src", "dest"),
    ("from", "to"),
    ("a", "b"),
    ("a", "z"),
    ("aend", "bend"),
    ("aend", "zend"),
    ("u", "v"),
    ("1", "2"),
    ("von", "nach"),
    ("quelle", "ziel"),
    ("origine", "destination"),
    ("origen", "destino"),
)
_SERIES_COLUMNS = ("time", "timestamp", "datetime", "date", "value")
_END_WORDS = ("node", "device", "host", "side", "site", "id", "name")
_IDS = ("id", "nodeid", "node", "name", "nodename", "hostname", "host", "devicename", "site", "device", "label")
_OTHER_IDS = ("nom", "nombre", "nome", "naam")
_NODE_ID = re.compile(
    r"(?:site|node|device|host|router|switch|server|pop|station|tower|location|[eg]nodeb|[eg]nb|bts|ne|standort)"
    r"(?:id|code|name|no|nr|number|key|ref)|city|location|pop|router|station|standort"
)
_ANY_ID = re.compile(r"(?:^|_)(?:id|code|name|key|ref|no|number|uid|uuid|clli|slug|alias)$")
_SITES = ("site", "location", "pop", "datacenter", "datacentre", "standort")
_NUMBERED = re.compile(r"\d+(?:nd|rd|th) (.+)")
_NETBOX_ENDS = (("sideadevice", "sidebdevice"), ("terminationadevice", "terminationbdevice"))

Keys = tuple[str, ...]  # The headers of a node's id, or of a link's two ends.
Records = list[tuple[int, dict[str, str]]]

# NetBox's columns for the ports at a cable's ends.
PORTS = ("terminationa", "terminationb", "sideatype", "sidebtype", "terminationatype", "terminationbtype")


class Sheet(NamedTuple):
    table: Table
    header: Row
    candidates: list[Keys]  # The likeliest first.
    written: list[str]  # The header as the file has it.

    @property
    def holds_links(self) -> bool:
        return len(self.candidates[0]) == 2

    def records(self) -> Iterator[tuple[int, dict[str, str]]]:
        headers = self.header.cells
        body = (row for row in self.table.filled_rows() if row.line > self.header.line)
        for index, (line, cells) in enumerate(body):
            if cells == self.written or cells[0].startswith("# "):
                continue
            if any(cells[len(headers) :]):
                raise self.table.too_wide(line, len(cells), len(headers))
            record = {header: cell for header, cell in zip(headers, cells, strict=False) if header and cell}
            if index == 0 and record.keys().isdisjoint(self.candidates[0]) and not re.search(r"\d", "".join(cells)):
                headers = [self._with_unit(header, record.get(header, ""), line) for header in headers]
                continue
            yield line, record

    def site_columns(self, keys: Keys) -> Keys:
        """For each of `keys`, the header that says at which site that node is, or ""."""
        names = {simplified(header): header for header in reversed(self.header.cells) if header not in keys}
        options = _site_names() if self.holds_links else [(w + end,) for w in _SITES for end in ("", "name")]
        found = (tuple(names[name] for name in option) for option in options if names.keys() >= set(option))
        return next(found, ("",) * len(keys))

    def join_repeats(self, record: dict[str, str], line: int, keys: Keys, mark: DecimalMark) -> bool:
        """Makes one value of repeated columns, as for a link's two directions. True if it had to take the worse."""
        differed = False
        for header in [header for header in record if header[0].isdigit() and header not in self.written]:
            first = match[1] if (match := _NUMBERED.fullmatch(header)) else ""
            if header in keys or not first or not any(one.startswith(first) for one in self.header.cells):
                continue
            cell = record[header]
            meaning = (link_field if self.holds_links else node_field)(first)
            if not (meaning or first in keys or unit_stem(first) is not None or _is_status(first, cell)):
                record.setdefault(first, cell)  # Both stay, as labels.
                continue
            if record.setdefault(first, record.pop(header)) == cell:
                continue
            with suppress(ValueError):
                if meaning:
                    one, other = (meaning.number(text, mark) for text in (record[first], cell))
                    if one == other or meaning.path in (("length_km",), ("delay_ms",)):
                        record[first], differed = cell if other > one else record[first], differed or one != other
                        continue
            both = f"the column {first!r:.80} is repeated, with {record[first]!r:.40} and {cell!r:.40}"
            raise self.table.error(
                line, f"{both}; choose with --column FIELD=HEADER, where the other is {header!r:.80}"
            )
        return differed

    def _with_unit(self, header: str, cell: str, line: int) -> str:
        """A row of units under the header says what `Speed [Mbit/s]` would."""
        unit, meaning = cell.strip("[]()"), link_field(header) or node_field(header)
        if not meaning or not unit.strip("-"):
            return header
        if not meaning.unit:
            return f"{header} [{unit}]"
        try:
            meaning.number(1, "point", unit)
        except ValueError as error:
            raise self.table.error(line, f"{header:.80}: {error}") from None
        return header


def _is_status(header: str, cell: str) -> bool:
    return is_out_of_service(header, cell) is not False or simplified(header) in ("status", "state", "drained")


def is_graph_table(text: str, columns: Columns = NO_COLUMNS) -> bool:
    try:
        headers = sheet.header.cells if (sheet := find_sheet(text, "", columns)) else []
    except InputError:
        return False
    # `Site ID` alone may as well head a series.
    is_sure = sheet and (sheet.holds_links or simplified(sheet.candidates[0][0]) in _IDS + _OTHER_IDS)
    is_sure = is_sure or any(field and field.path[0] == "position" for field in map(node_field, headers))
    return bool(is_sure) and len(headers) > 1 and not any(simplified(header) in _SERIES_COLUMNS for header in headers)


def find_sheet(text: str, source: str, columns: Columns) -> Sheet | None:
    chosen = {choice.field for choice in columns.choices}
    found = [
        Sheet(table, header, [keys for keys in candidates if chosen.intersection(keys)] or candidates, row.cells)
        for table in readings(text, source)
        for row in table.head()[:20]
        if table.separator != " "
        or not re.search(r"\S[,;\t|]\S", " ".join(row.cells))  # Then it has another separator.
        if (candidates := _candidates((header := row._replace(cells=renamed(numbered(row.cells), columns))).cells))
    ]
    if not found:
        return None
    # A title row, such as `Name: backbone`, can look like a narrow header.
    sheet = max((one for one in found if one.table == found[0].table), key=lambda one: sum(map(bool, one.header.cells)))
    headers = sheet.header.cells
    if not sheet.holds_links and is_netbox_cables(headers):
        advice = "export the cables with the columns Device A and Device B"
        raise sheet.table.error(sheet.header.line, f"looks like NetBox's cables, but names no devices; {advice}")
    if sum(unit_stem(header) == "" for header in headers) > 1:  # As in `Speed, Unit, Length, Unit`.
        headers[1:] = [f"{before} unit" if unit_stem(one) == "" else one for before, one in pairwise(headers)]
    for name, times in Counter(filter(None, sheet.header.cells)).items():
        if times > 1:
            raise sheet.table.error(sheet.header.line, f"two columns are chosen for {name!r:.80}; keep one")
    return sheet


def _candidates(headers: list[str]) -> list[Keys]:
    names = {simplified(header): header for header in reversed(headers)}
    if ends := [(names[first], names[second]) for first, second in _end_names() if first in names and second in names]:
        return list(dict.fromkeys(ends))
    usual = ("name", *_IDS) if is_netbox_devices(headers) else _IDS + _OTHER_IDS
    found = [names[name] for name in usual if name in names]
    found += [header for header in headers if _NODE_ID.fullmatch(simplified(header))]
    if found:  # Any other id is tried too, but does not show that this is a table of nodes.
        found += [header for header in headers if _ANY_ID.search(snake_case(header[:200])) and not is_numeric(header)]
    return [(header,) for header in dict.fromkeys(found)]


def _spelled_ends(words: Sequence[str]) -> Iterator[tuple[str, str]]:
    for first, second in _ENDS:
        for word in (word for word in words if word or len(first) > 1):
            yield first + word, second + word
            yield word + first, word + second
            for suffix in ("id", "name", "code") if word else ():
                for form in ("{end}{word}{suffix}", "{word}{end}{suffix}", "{word}{suffix}{end}"):
                    one, other = (form.format(end=end, word=word, suffix=suffix) for end in (first, second))
                    yield one, other


@cache
def _end_names() -> list[tuple[str, str]]:
    return [*_NETBOX_ENDS, *_spelled_ends(("", *_END_WORDS))]


@cache
def _site_names() -> list[tuple[str, str]]:
    sides = [(f"{side}a{word}", f"{side}b{word}") for side in ("side", "termination", "device") for word in _SITES]
    return [*sides, *_spelled_ends(_SITES), *((word, f"2nd{word}") for word in _SITES)]


def is_netbox_devices(headers: Sequence[str]) -> bool:
    names = set(map(simplified, headers))
    return {"name", "status", "site"} <= names and bool(names & {"role", "devicerole", "type", "devicetype"})


def is_netbox_cables(headers: Sequence[str]) -> bool:
    return any(simplified(header) in PORTS for header in headers)
