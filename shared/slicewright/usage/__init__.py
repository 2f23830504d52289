"""Internal. A slice's own use against its promise. Pure: the record and the time are arguments."""
