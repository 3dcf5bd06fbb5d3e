"""Counts in place of people, and R0."""
