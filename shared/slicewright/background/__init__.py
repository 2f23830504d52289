"""Internal. How much each resource keeps for best-effort traffic [27–33]. Pure: no Redis, clock or I/O."""
