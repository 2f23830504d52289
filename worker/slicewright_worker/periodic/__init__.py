"""What workers do every second, without being asked."""
