"""Mosquitoes as the vectors of another field's diseases."""
