"""Internal. Every reader of files: a core for text, tables, times and units, then networks, series and orders."""
