"""Infection between people, and who infected whom."""
