"""Formats that are recognised but not read, and how to convert each."""

import re
from typing import Any

from slicewright.model.errors import InputError

_THEN = "and import that with --defaults"
_CONTAINERLAB = (
    "a containerlab topology, which holds no capacities or speeds; make a table of its links with "
    "`(echo source,target; "
    """yq -r '.topology.links[].endpoints | map(.node? // (split(":") | .[0])) | join(",")' FILE) > links.csv`"""
)
_RFC_8345 = (
    "an RFC 8345 (ietf-network) topology; make a table of its first network's links with "
    "`(echo source,target,directed; "
    """jq -r '."ietf-network:networks".network[0]."ietf-network-topology:link"[] """
    """| [.source."source-node", .destination."dest-node", true] | @csv' FILE) > links.csv`"""
)
_NETBOX_API = "a reply of NetBox's REST API; export the lists of devices and of cables as CSV (Export, All Data)"

_AS_CSV = "convert it with jq -r '{}|@csv'"
# By a text near the start of the file.
_NOT_READ = {
    r"<rrd>|<!DOCTYPE rrd": "an rrdtool dump; run `rrdtool restore FILE load.rrd`, "
    "then `rrdtool fetch load.rrd AVERAGE --start -4w > load.txt`, and read that",
    r"<xport>": "the XML of rrdtool xport; write it with `rrdtool fetch FILE.rrd AVERAGE --start -4w` instead",
    r'"Datapoints"\s*:': "CloudWatch's JSON; "
    + _AS_CSV.format('["time","value","unit"],(.Datapoints[]|[.Timestamp,.Average,.Unit])'),
    r'"MetricDataResults"\s*:': "CloudWatch's JSON; "
    + _AS_CSV.format('["time","value","series"],(.MetricDataResults[]|([.Timestamps,.Values]|transpose[])+[.Label])'),
    r'"itemid"\s*:\s*"\d+",\s*"clock"': "a reply of Zabbix; "
    + _AS_CSV.format('["itemid","clock","value"],(.result[]|[.itemid,.clock,.value])'),
    r'"sysstat"\s*:\s*\{|<sysstat': "a report of sysstat; write it with `sadf -d` instead",
}
_MARKUP = re.compile(r"<(?:\?xml|!doctype|!--|html|table)", re.IGNORECASE)


def looks_like(document: Any) -> str | None:
    if not isinstance(document, dict):
        return None
    lab, results = document.get("topology"), document.get("results")
    if isinstance(lab, dict) and "nodes" in lab and "nodes" not in document:
        return _CONTAINERLAB if isinstance(lab["nodes"], dict) else None
    inner = [part for part in document.values() if isinstance(part, dict)]  # RESTCONF wraps its replies.
    if any(str(key).startswith("ietf-network:") for part in (document, *inner) for key in part):
        return _RFC_8345
    if isinstance(results, list) and "count" in document and "/api/dcim/" in str(results[:1]):
        return _NETBOX_API
    return None


def refuse_unsupported(document: Any, source: str) -> None:
    if description := looks_like(document):
        raise InputError(f"{source}: looks like {description}, {_THEN}")


def unsupported_xml(tag: str, text: str, source: str) -> InputError:
    if "urn:ietf:params:xml:ns:yang:ietf-network" in text:
        advice = "it looks like RFC 8345 (ietf-network); list each link's source-node and dest-node in a CSV table"
    elif tag == "gexf":
        advice = "it looks like GEXF; export GraphML from Gephi, or use networkx.read_gexf and write_graphml"
    elif tag == "rrd":
        advice = "it looks like an rrdtool dump, which holds series and no network"
    else:
        advice = "expected <graphml> with a <graph>, or SNDlib's <network> with a <networkStructure>"
    return InputError(f"{source}: is XML, but not GraphML: {advice}")


def unsupported_export(text: str) -> str | None:
    """What a monitoring program's file looks like, and how to convert it."""
    start = text[:500].lstrip()
    if not start.startswith(("{", "<")):
        return None
    return next((message for sign, message in _NOT_READ.items() if re.search(sign, start)), None)


def other_markup(text: str) -> str | None:
    return "XML or HTML; export it as CSV or .xlsx" if _MARKUP.match(text[:500].lstrip()) else None
