"""Sends telemetry to the service: from exported files, or by polling Prometheus."""
