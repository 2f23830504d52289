"""What is left: the network, its bookings over time, and its reserves."""
