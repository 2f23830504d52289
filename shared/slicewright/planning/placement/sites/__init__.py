"""Places a request with `sites`: facility location with routing. docs/sites.md gives the method."""
