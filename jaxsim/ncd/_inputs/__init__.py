"""Published estimates of a disease, and whether they fit together."""
