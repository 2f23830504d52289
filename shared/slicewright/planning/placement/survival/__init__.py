"""Embeddings that keep the promise through the loss of any one node or link."""
