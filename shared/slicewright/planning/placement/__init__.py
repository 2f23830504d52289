"""Chooses the hosts and routes of a sized chain."""
