"""Tables of links and of nodes, each with a header: spreadsheets, and NetBox's exports of devices and cables."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from functools import cache
from itertools import pairwise
from typing import NamedTuple

from slicewright.formats.headers import simplified
from slicewright.formats.networks.chosen_columns import renamed
from slicewright.formats.networks.fields import is_numeric, link_field, node_field, unit_stem
from slicewright.formats.networks.graph import Attributes, Edge, Graph, Vertex, is_yes
from slicewright.formats.networks.links import pair_directions
from slicewright.formats.tables import CELL_SEPARATOR, NO_COLUMNS, Columns, Row, Table, readings
from slicewright.model.errors import InputError
from slicewright.model.written_numbers import MAYBE_THOUSANDS, DecimalMark, decimal_mark, split_cell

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
_TOTAL = re.compile(r"(grand )?totals?:?|sum:?", re.IGNORECASE)
_SERIES_COLUMNS = ("time", "timestamp", "datetime", "date", "value")
_END_WORDS = ("node", "device", "host", "side", "site", "id", "name")
_IDS = ("id", "nodeid", "node", "name", "nodename", "hostname", "host", "devicename", "site", "device", "label")
_OTHER_IDS = ("nom", "nombre", "nome", "naam")
_NETBOX_ENDS = (("sideadevice", "sidebdevice"), ("terminationadevice", "terminationbdevice"))
_EXPECTED = (
    "expected GraphML, GML, node-link JSON, SNDlib, or a table with the columns source and target (links) or id "
    "(nodes); name other columns as in --column source=HEADER"
)

Keys = tuple[str, ...]  # The headers of a node's id, or of a link's two ends.
Records = list[tuple[int, dict[str, str]]]

# NetBox's columns for the ports at a cable's ends.
_PORTS = ("terminationa", "terminationb", "sideatype", "sidebtype", "terminationatype", "terminationbtype")
_NO_DATA = re.compile(r"(?:dcim\.)?(?:power|console|psu)(?:[ _-]?(?:server|port|outlet|feed|supply))*[ _-]?\d*", re.I)


class _Sheet(NamedTuple):
    table: Table
    header: Row
    candidates: list[Keys]  # The likeliest first.

    @property
    def holds_links(self) -> bool:
        return len(self.candidates[0]) == 2

    def records(self) -> Iterator[tuple[int, dict[str, str]]]:
        headers = self.header.cells
        body = (row for row in self.table.filled_rows() if row.line > self.header.line)
        for index, (line, cells) in enumerate(body):
            if cells == self.header.cells or cells[0].startswith("# "):
                continue
            if any(cells[len(headers) :]):
                raise self.table.too_wide(line, len(cells), len(headers))
            record = {header: cell for header, cell in zip(headers, cells, strict=False) if header and cell}
            if index == 0 and record.keys().isdisjoint(self.candidates[0]) and not re.search(r"\d", "".join(cells)):
                headers = [self._with_unit(header, record.get(header, ""), line) for header in headers]
                continue
            yield line, record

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


def add_tables(graph: Graph, texts: dict[str, str], decimal: DecimalMark | None, columns: Columns) -> None:
    """`graph` may already have nodes from another file."""
    sheets = [(sheet, list(sheet.records())) for sheet in _sheets(texts, columns, graph.notes)]
    has_nodes = bool(graph.vertices) or not all(sheet.holds_links for sheet, _ in sheets)
    names = {vertex.id for vertex in graph.vertices}
    for sheet, records in sheets:
        if not sheet.holds_links:
            names.update(cell for keys in sheet.candidates for cell in _cells(records, keys))
    for sheet, records in sheets:
        if sheet.holds_links:
            _add(graph, sheet, records, _joining(sheet, records, names), decimal)
    ends = {end: edge.where for edge in graph.edges for end in (edge.source, edge.target)}
    linked, has_links = set(ends), bool(ends)
    for sheet, records in sheets:
        if sheet.holds_links:
            continue
        keys = _joining(sheet, records, linked)
        # A workbook may also list people or spare parts by name.
        if (
            sheet.table.separator == CELL_SEPARATOR
            and has_links
            and linked <= names
            and linked.isdisjoint(_cells(records, keys))
        ):
            graph.notes.append(f"{sheet.table.source}: no link ends at any of its rows, so it is left out")
        else:
            _add(graph, sheet, records, keys, decimal)
    if not has_nodes:
        graph.vertices = [Vertex(name, {}, where) for name, where in ends.items()]
    _drop_totals(graph)
    pair_directions(graph)


def _cells(records: Records, keys: Keys) -> set[str]:
    return {record[key] for _, record in records for key in keys if key in record}


def _joining(sheet: _Sheet, records: Records, names: set[str]) -> Keys:
    """The columns that join nodes to links. Of an id, a name and a site, it is the one that the other table uses."""
    if sheet.holds_links:
        return next((keys for keys in sheet.candidates if set() < _cells(records, keys) <= names), sheet.candidates[0])
    return max(sheet.candidates, key=lambda keys: len(_cells(records, keys) & names))


def _add(graph: Graph, sheet: _Sheet, records: Records, keys: Keys, decimal: DecimalMark | None) -> None:
    source, headers = sheet.table.source, sheet.header.cells
    numeric = ((line, cell) for line, record in records for header, cell in record.items() if is_numeric(header))
    mark = decimal or decimal_mark(numeric, sheet.table.separator, source)
    if not decimal and mark == "point" and (doubt := _doubtful_amount(records)):
        graph.notes.append(f"{source}: {doubt}; if the point groups thousands, pass --decimal comma")
    are_cables = sheet.holds_links and _is_netbox_cables(headers)
    are_devices = not sheet.holds_links and _is_netbox_devices(headers)
    remarks: Counter[str] = Counter()
    for line, record in records:
        if sheet.holds_links and line == records[-1][0] and _is_total(record, keys):
            graph.notes.append(f"{source}: line {line}: is taken for a row of totals, and left out")
            continue
        if are_cables and not _tidy_cable(record, keys, remarks):
            continue
        if missing := [key for key in keys if key not in record]:
            if not are_devices:
                raise sheet.table.error(line, f"column {missing[0]!r} is empty")
            remarks["devices without a name, which are left out"] += 1
            continue
        names, where = [record.pop(key) for key in keys], f"{source}: line {line}"
        if len(names) == 1:
            graph.vertices.append(Vertex(names[0], record, where, mark))
        else:
            graph.edges.append(Edge(names[0], names[1], _directed(record), record, where, mark))
    graph.notes += (f"{remark}: {count:,}" for remark, count in remarks.items())


def _doubtful_amount(records: Records) -> str:
    """A capacity such as `10.000`, in a table where no number shows that the point is a decimal mark."""
    doubt = ""
    for line, record in records:
        for header, cell in record.items():
            if "." in cell and is_numeric(header) and (parts := split_cell(cell)):
                if not MAYBE_THOUSANDS.fullmatch(parts[0]):
                    return ""
                meaning = link_field(header) or node_field(header)
                if not doubt and meaning and meaning.path[0] in ("bandwidth", "capacity") and parts[0].endswith("0"):
                    doubt = f"line {line}: {header:.80}: {cell!r:.40} is read as {float(parts[0]):g}"
    return doubt


def is_graph_table(text: str, columns: Columns = NO_COLUMNS) -> bool:
    try:
        headers = sheet.header.cells if (sheet := _sheet(text, "", columns)) else []
    except InputError:
        return False
    return len(headers) > 1 and not any(simplified(header) in _SERIES_COLUMNS for header in headers)


def _sheets(texts: dict[str, str], columns: Columns, notes: list[str]) -> list[_Sheet]:
    sheets = {source: _sheet(text, source, columns) for source, text in texts.items()}
    workbooks = {source.rpartition("#")[0] for source, sheet in sheets.items() if sheet} - {""}
    for source in (source for source, sheet in sheets.items() if not sheet):
        if source.rpartition("#")[0] not in workbooks:
            raise InputError(f"{source}: {_EXPECTED}")
        notes.append(f"{source}: has no columns of nodes or links, and is left out (see --column)")
    return list(filter(None, sheets.values()))


def _sheet(text: str, source: str, columns: Columns) -> _Sheet | None:
    chosen = {choice.field for choice in columns.choices}
    found = [
        _Sheet(table, header, [keys for keys in candidates if chosen.intersection(keys)] or candidates)
        for table in readings(text, source)
        for header in (row._replace(cells=renamed(row.cells, columns)) for row in table.head()[:20])
        if (candidates := _candidates(header.cells))
    ]
    if not found:
        return None
    # A title row, such as `Name: backbone`, can look like a narrow header.
    sheet = max((one for one in found if one.table == found[0].table), key=lambda one: sum(map(bool, one.header.cells)))
    headers = sheet.header.cells
    if not sheet.holds_links and _is_netbox_cables(headers):
        advice = "export the cables with the columns Device A and Device B"
        raise sheet.table.error(sheet.header.line, f"looks like NetBox's cables, but names no devices; {advice}")
    if sum(unit_stem(header) == "" for header in headers) > 1:  # As in `Speed, Unit, Length, Unit`.
        headers[1:] = [f"{before} unit" if unit_stem(one) == "" else one for before, one in pairwise(headers)]
    for header, times in Counter(filter(None, sheet.header.cells)).items():
        if times > 1:
            raise sheet.table.error(sheet.header.line, f"the column {header!r:.80} is repeated")
    return sheet


def _candidates(headers: list[str]) -> list[Keys]:
    names = {simplified(header): header for header in reversed(headers)}
    if ends := [(names[first], names[second]) for first, second in _end_names() if first in names and second in names]:
        return list(dict.fromkeys(ends))
    return [
        (names[name],)
        for name in (("name", *_IDS) if _is_netbox_devices(headers) else _IDS + _OTHER_IDS)
        if name in names
    ]


@cache
def _end_names() -> list[tuple[str, str]]:
    pairs = list(_NETBOX_ENDS)
    for first, second in _ENDS:
        for word in ("", *_END_WORDS) if len(first) > 1 else _END_WORDS:
            pairs += [(first + word, second + word), (word + first, word + second)]
    return pairs


def _directed(record: Attributes) -> bool:
    for header, cell in record.items():
        if header.lower() == "directed" or (header.lower() == "type" and cell.lower().endswith("directed")):
            return is_yes(record.pop(header))
    return False


def _is_total(record: dict[str, str], ends: Keys) -> bool:
    return not all(end in record for end in ends) and any(map(_TOTAL.fullmatch, record.values()))


def _drop_totals(graph: Graph) -> None:
    """Removes a last row named `Total`, which would become a node with the whole network's capacity."""
    linked = {end for edge in graph.edges for end in (edge.source, edge.target)}
    if graph.vertices and _TOTAL.fullmatch(name := graph.vertices[-1].id) and name not in linked:
        graph.notes.append(f"{graph.vertices.pop().where}: {name!r} is taken for a row of totals, and left out")


def _is_netbox_devices(headers: Sequence[str]) -> bool:
    names = set(map(simplified, headers))
    return {"name", "status", "site"} <= names and bool(names & {"role", "devicerole", "type", "devicetype"})


def _is_netbox_cables(headers: Sequence[str]) -> bool:
    return any(simplified(header) in _PORTS for header in headers)


def _tidy_cable(record: dict[str, str], ends: Sequence[str], remarks: Counter[str]) -> bool:
    """Whether the cable is a link. Removes a length that has no unit, since NetBox has no usual one."""
    names = {simplified(header): header for header in record}
    if not all(end in record for end in ends):
        remarks["cables that do not join two devices, such as those to a circuit, and are left out"] += 1
        return False
    if any(_NO_DATA.fullmatch(record[names[name]]) for name in ("type", *_PORTS) if name in names):
        remarks["power and console cables, which are left out"] += 1
        return False
    length = names.get("length", "")
    if length.lower() == "length" and "lengthunit" not in names and record[length][-1].isdigit():
        remarks["cables whose length has no unit, and is not used (see --column 'length[m]=Length')"] += 1
        del record[length]
    return True
