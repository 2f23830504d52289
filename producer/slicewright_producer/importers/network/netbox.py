"""What NetBox's tables of devices and cables need beyond any other table's columns."""

import re
from collections import Counter
from collections.abc import Sequence

from slicewright.tables import simplified

_PORTS = ("terminationa", "terminationb", "sideatype", "sidebtype", "terminationatype", "terminationbtype")
_NO_DATA = re.compile(r"(?:dcim\.)?(?:power|console|psu)(?:[ _-]?(?:server|port|outlet|feed|supply))*[ _-]?\d*", re.I)


def is_devices(headers: Sequence[str]) -> bool:
    names = set(map(simplified, headers))
    return {"name", "status", "site"} <= names and bool(names & {"role", "devicerole", "type", "devicetype"})


def is_cables(headers: Sequence[str]) -> bool:
    return any(simplified(header) in _PORTS for header in headers)


def tidy_cable(record: dict[str, str], ends: Sequence[str], remarks: Counter[str]) -> bool:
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
