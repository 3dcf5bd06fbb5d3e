"""Uncertain numbers: their distributions, and their draws."""
