"""Places a request with `sites`: facility location with routing. docs/placement.md gives the method."""
