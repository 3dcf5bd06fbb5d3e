"""Vector control."""
