"""How much a slice needs to keep its promise."""
