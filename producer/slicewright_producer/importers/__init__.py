"""Files that other programs wrote, turned into our models."""
