"""Read-only answers about what is where and when."""
