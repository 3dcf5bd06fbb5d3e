"""Onset, stages and death."""
