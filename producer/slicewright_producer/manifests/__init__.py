"""A plan's compute as Kubernetes objects."""
