"""State-transition models in cycles."""
