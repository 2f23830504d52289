"""Ways to find embeddings."""
