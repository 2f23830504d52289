"""Yes or no: one request (Problem 3) or a batch (Problem 2)."""
