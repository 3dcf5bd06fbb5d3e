"""Equilibria and R0."""
