"""Internal. The ways in: command line, HTTP API, feeders, importers and console."""
