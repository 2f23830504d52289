"""Where a sized chain goes."""
