"""Internal. The ways in: command line, HTTP API, telemetry feeds and console."""
