"""Tables of links and of nodes, each with a header: spreadsheets, and NetBox's exports of devices and cables."""

import re
from collections import Counter
from collections.abc import Collection, Iterator, Sequence

from slicewright.formats.headers import simplified
from slicewright.formats.names import folded
from slicewright.formats.networks.fields import is_numeric, link_field, node_field
from slicewright.formats.networks.graph import Attributes, Edge, Graph, Vertex, is_yes
from slicewright.formats.networks.identities import LinkRow, NodeRow, add_rows
from slicewright.formats.networks.links import pair_directions
from slicewright.formats.networks.sheet_roles import network_sheets
from slicewright.formats.networks.sheets import (
    PORTS,
    Keys,
    Records,
    Sheet,
    find_sheet,
    is_netbox_cables,
    is_netbox_devices,
)
from slicewright.formats.tables import CELL_SEPARATOR, Columns, is_failed_formula
from slicewright.model.errors import InputError
from slicewright.model.written_numbers import MAYBE_THOUSANDS, DecimalMark, decimal_mark, is_missing, split_cell

_TOTAL = re.compile(r"(grand )?totals?:?|sum:?", re.IGNORECASE)
_NO_DATA = re.compile(r"(?:dcim\.)?(?:power|console|psu)(?:[ _-]?(?:server|port|outlet|feed|supply))*[ _-]?\d*", re.I)
_EXPECTED = (
    "expected GraphML, GML, node-link JSON, SNDlib, or a table with the columns source and target (links) or id "
    "(nodes); name other columns as in --column source=HEADER"
)


def add_tables(
    graph: Graph, texts: dict[str, str], decimal: DecimalMark | None, columns: Columns, named: Collection[str]
) -> None:
    """`graph` may already have nodes from another file. Sheets that are `named` are read whatever they seem."""
    sheets = [(sheet, list(sheet.records())) for sheet in _sheets(texts, columns, named, graph.notes)]
    names = {folded(vertex.id) for vertex in graph.vertices}
    for sheet, records in sheets:
        if not sheet.holds_links:
            names.update(cell for keys in sheet.candidates for cell in _cells(records, keys))
    nodes: list[NodeRow] = []
    links: list[LinkRow] = []
    for sheet, records in sheets:
        if sheet.holds_links:
            keys = next((keys for keys in sheet.candidates if _are_among(_cells(records, keys), names)), None)
            rows = _rows(sheet, records, keys or sheet.candidates[0], decimal, graph.notes)
            links += (row for row in rows if isinstance(row, LinkRow))
    linked = {name for row in links for end in row.ends() for name in _parts(folded(end.name), names)}
    for sheet, records in sheets:
        if sheet.holds_links:
            continue
        keys = _id_column(sheet, records, linked)
        # A workbook may also list people or spare parts by name.
        is_in_book = sheet.table.separator == CELL_SEPARATOR
        is_aside = linked <= names or (sheet.table.source not in named and linked.isdisjoint(names))
        if is_in_book and linked and is_aside and linked.isdisjoint(_cells(records, keys)):
            graph.notes.append(f"{sheet.table.source}: no link ends at any of its rows, so it is left out")
        else:
            nodes += (row for row in _rows(sheet, records, keys, decimal, graph.notes) if isinstance(row, NodeRow))
    add_rows(graph, nodes, links)
    _drop_totals(graph)
    pair_directions(graph)


def _sheets(texts: dict[str, str], columns: Columns, named: Collection[str], notes: list[str]) -> Iterator[Sheet]:
    books: dict[str, dict[str, Sheet | None]] = {}
    for source, text in texts.items():
        book = source if source in named else source.rpartition("#")[0]
        books.setdefault(book, {})[source] = find_sheet(text, source, columns)
    for book, sheets in books.items():
        if not (found := list(filter(None, sheets.values()))):
            if book not in sheets and any(source.startswith(f"{book}#") for source in named):
                continue
            raise InputError(f"{next(iter(sheets))}: {_EXPECTED}")
        for source in (source for source, sheet in sheets.items() if not sheet):
            notes.append(f"{source}: has no columns of nodes or links, and is left out (see --column)")
        yield from found if book in sheets else network_sheets(found, notes, alone=len(books) == 1)


def _cells(records: Records, keys: Keys) -> set[str]:
    return set(map(folded, {record[key] for _, record in records for key in keys if key in record}))


def _parts(cell: str, names: set[str]) -> list[str]:
    return [cell] if cell in names else [part.strip() for part in re.split("[,;]", cell)]


def _are_among(cells: set[str], names: set[str]) -> bool:
    return bool(cells) and all(names.issuperset(_parts(cell, names)) for cell in cells)


def _id_column(sheet: Sheet, records: Records, linked: set[str]) -> Keys:
    """Of an id, a name and a site, it is the one that the links use, or else the first that tells the rows apart."""
    # Devices keep their names even where two sites use the same.
    keeps_first = any(sheet.site_columns(sheet.candidates[0])) or len(sheet.candidates) == 1
    has_total = any(_TOTAL.fullmatch(cell) for _, record in records[-1:] for cell in record.values())

    def merit(keys: Keys) -> tuple[int, bool]:
        cells = _cells(records, keys)
        return len(cells & linked), keeps_first or len(cells) >= len(records) - has_total

    return max(sheet.candidates, key=merit)


def _rows(
    sheet: Sheet, records: Records, keys: Keys, decimal: DecimalMark | None, notes: list[str]
) -> Iterator[NodeRow | LinkRow]:
    source, headers = sheet.table.source, sheet.header.cells
    numeric = ((line, cell) for line, record in records for header, cell in record.items() if is_numeric(header))
    mark = decimal or decimal_mark(numeric, sheet.table.separator, source)
    if not decimal and mark == "point" and (doubt := _doubtful_amount(records)):
        notes.append(f"{source}: {doubt}; if the point groups thousands, pass --decimal comma")
    are_cables = sheet.holds_links and is_netbox_cables(headers)
    are_devices = not sheet.holds_links and is_netbox_devices(headers)
    remarks: Counter[str] = Counter()
    site_columns = sheet.site_columns(keys)
    for line, record in records:
        if line == records[-1][0] and _is_total(record, keys):
            notes.append(f"{source}: line {line}: is taken for a row of totals, and left out")
            continue
        if sheet.join_repeats(record, line, keys, mark):
            remarks["links with two different lengths or delays, of which the longer is used"] += 1
        if are_cables and not _tidy_cable(record, keys, remarks):
            continue
        if missing := [key for key in keys if key not in record]:
            if not are_devices:
                raise sheet.table.error(line, f"column {missing[0]!r} is empty")
            remarks["devices without a name, which are left out"] += 1
            continue
        if failed := next((key for key in keys + site_columns if is_failed_formula(record.get(key, ""))), None):
            raise sheet.table.error(line, f"{failed:.80}: {record[failed]} is a formula that failed; correct it")
        names, where = [record.pop(key) for key in keys], f"{source}: line {line}"
        sites = ["" if is_missing(cell := record.get(column, "")) else cell for column in site_columns]
        if len(names) == 1:
            yield NodeRow(Vertex(names[0], record, where, mark), sites[0])
        else:
            yield LinkRow(Edge(names[0], names[1], _directed(record), record, where, mark), sites, are_cables)
    notes += (f"{remark}: {count:,}" for remark, count in remarks.items())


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


def _tidy_cable(record: dict[str, str], ends: Sequence[str], remarks: Counter[str]) -> bool:
    """Whether the cable is a link. Removes a length that has no unit, since NetBox has no usual one."""
    names = {simplified(header): header for header in record}
    if not all(end in record for end in ends):
        remarks["cables that do not join two devices, such as those to a circuit, and are left out"] += 1
        return False
    if any(_NO_DATA.fullmatch(record[names[name]]) for name in ("type", *PORTS) if name in names):
        remarks["power and console cables, which are left out"] += 1
        return False
    length = names.get("length", "")
    if length.lower() == "length" and "lengthunit" not in names and record[length][-1].isdigit():
        remarks["cables whose length has no unit, and is not used (see --column 'length[m]=Length')"] += 1
        del record[length]
    return True
