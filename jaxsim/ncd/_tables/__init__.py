"""Inputs by age, sex and year."""
