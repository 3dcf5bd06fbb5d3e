"""MicroMoB's JSON files."""
