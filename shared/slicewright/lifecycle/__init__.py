"""Internal. The states of a slice, and every way between them. Pure: the time is an argument."""
