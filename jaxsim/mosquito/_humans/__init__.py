"""Residents, as counts or as individuals."""
