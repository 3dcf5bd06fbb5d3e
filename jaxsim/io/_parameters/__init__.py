"""A model's numbers, found by the arguments that made it, and its digest."""
