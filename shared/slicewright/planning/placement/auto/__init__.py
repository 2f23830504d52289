"""The default engine: searches for embeddings, and bounds that prove them good."""
