"""Risk factors."""
