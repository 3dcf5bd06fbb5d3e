"""Checks on the code in users' hooks, so that a NumPy habit works or fails at its line."""
