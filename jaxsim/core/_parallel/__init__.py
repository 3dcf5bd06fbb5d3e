"""Runs, and chunks of one run, shared out over cores, devices or a cluster."""
