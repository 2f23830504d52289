"""Frozen values that cross a file, HTTP or Redis boundary. Nothing here loads the numerical stack."""
