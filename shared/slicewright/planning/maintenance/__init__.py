"""Keeping what was admitted: displacement, repair, resize and relief."""
