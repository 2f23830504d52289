"""What `validate` and `schema` do. They cover the API's own files too, so they lie above `formats`."""
