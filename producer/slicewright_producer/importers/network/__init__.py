"""Topologies from graph files, inventories and tables."""

from slicewright.graphs.convert import Imported, to_topology
from slicewright.graphs.defaults import Defaults, load_defaults
from slicewright_producer.importers.network.reader import read_graph

__all__ = ["Defaults", "Imported", "load_defaults", "read_graph", "to_topology"]
