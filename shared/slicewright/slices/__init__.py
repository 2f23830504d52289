"""Internal. What a slice is, what it takes, and how it changes state. Pure: the time is an argument."""
