"""`slicewright demo`: a short story told through the client, then live traffic."""
