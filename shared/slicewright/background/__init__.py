"""Internal. Estimates each resource's reserve for best-effort traffic [27–33]. Pure: no Redis, clock or I/O."""
