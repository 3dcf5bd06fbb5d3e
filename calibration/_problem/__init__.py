"""What is fitted, and to what."""
