"""The whole service on one machine: a data folder, an embedded server, and a supervisor for the parts."""
