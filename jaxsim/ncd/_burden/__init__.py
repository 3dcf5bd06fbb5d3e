"""Scenarios' results."""
