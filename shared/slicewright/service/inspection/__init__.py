"""Read-only queries: the slices on a node or link, the calendar, load history and a slice's events."""
