"""The ways in for background telemetry."""
