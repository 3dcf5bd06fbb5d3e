"""What a run holds, and the operations on it."""
