"""Orders in the forms of CAMARA and 3GPP. Each adapter translates to a request and back, and has no rule of its own."""
