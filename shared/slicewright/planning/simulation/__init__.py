"""Requests replayed through time, without a service."""
