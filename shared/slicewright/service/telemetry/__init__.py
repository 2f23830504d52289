"""From samples of background load to stored reserves."""
