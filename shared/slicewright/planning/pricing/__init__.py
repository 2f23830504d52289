"""What scarce room is worth, learned from the requests seen so far."""
