"""Model files, and the results of running them."""
