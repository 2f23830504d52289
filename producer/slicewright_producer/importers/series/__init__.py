"""Time series from monitoring exports: long and wide CSV, and Prometheus replies."""

from slicewright_producer.importers.series.reader import read_series
from slicewright_producer.importers.series.result import Series, SeriesFile

__all__ = ["Series", "SeriesFile", "read_series"]
