"""What the public functions return. Nothing here holds training data."""
