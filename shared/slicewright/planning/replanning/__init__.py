"""New plans for admitted slices: resize, repair, healing and relief. All go through `change.Change`."""
