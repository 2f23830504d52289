"""Sends events to other systems, from a process that decides nothing."""
