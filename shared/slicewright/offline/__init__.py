"""Internal. The Python API that needs no service. Bad input is refused before numerics load."""

from slicewright.offline.exports import Export, read_export
from slicewright.offline.planning import SliceSize, generate, plan, simulate, size
from slicewright.offline.studies import failures, upgrades

__all__ = ["Export", "SliceSize", "failures", "generate", "plan", "read_export", "simulate", "size", "upgrades"]
