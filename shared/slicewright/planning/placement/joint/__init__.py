"""Placing a batch as one problem."""
