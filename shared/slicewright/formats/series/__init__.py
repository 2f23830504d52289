"""Time series from monitoring exports: long and wide tables, and Prometheus replies."""
