"""What the user says about a file that leaves something open."""

from datetime import tzinfo
from typing import NamedTuple

from slicewright.columns import Columns
from slicewright.model.written_times import DateOrder
from slicewright.written_numbers import DecimalMark
from slicewright_producer.importers.series.result import SameTime

TIME_FIELDS = ("time", "date", "year", "month", "day", "hour", "minute", "second", "zone")
FIELDS = (*TIME_FIELDS, "series", "node", "resource", "source", "target", "value", "unit", "ignore")


class Options(NamedTuple):
    zone: tzinfo
    order: DateOrder | None
    mark: DecimalMark | None
    columns: Columns
    same_time: SameTime | None
