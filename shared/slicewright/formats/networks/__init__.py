"""Topologies from graph files, inventories, tables and NetworkX."""
