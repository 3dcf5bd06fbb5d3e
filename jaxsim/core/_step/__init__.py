"""The pure step."""
