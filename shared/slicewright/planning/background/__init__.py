"""How much each resource keeps for best-effort traffic."""
