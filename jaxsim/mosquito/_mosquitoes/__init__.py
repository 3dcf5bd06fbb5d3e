"""Aquatic and adult mosquitoes."""
