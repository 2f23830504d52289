"""Internal. The Celery workers that decide requests and digest telemetry."""
