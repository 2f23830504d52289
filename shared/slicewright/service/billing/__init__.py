"""What tenants booked and owe."""
