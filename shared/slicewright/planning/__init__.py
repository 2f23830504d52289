"""Internal. The decisions, as functions of their arguments: no Redis, wall clock or I/O."""
