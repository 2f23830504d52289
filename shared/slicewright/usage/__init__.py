"""Internal. Compares a slice's measured use with its promise. Pure: the record and the time are arguments."""
