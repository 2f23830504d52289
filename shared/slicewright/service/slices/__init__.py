"""Taking requests and changes, and reading slices back."""
