"""Exports that are not read, and how to convert each."""

import re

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


def unsupported_export(text: str) -> str | None:
    """What a monitoring program's file looks like, and how to convert it."""
    start = text[:500].lstrip()
    if not start.startswith(("{", "<")):
        return None
    return next((message for sign, message in _NOT_READ.items() if re.search(sign, start)), None)


def other_markup(text: str) -> str | None:
    return "XML or HTML; export it as CSV or .xlsx" if _MARKUP.match(text[:500].lstrip()) else None
