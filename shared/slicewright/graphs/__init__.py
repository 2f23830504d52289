"""Internal. Makes topologies of graphs from elsewhere: imported files, and NetworkX."""
