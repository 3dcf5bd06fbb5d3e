"""Helpers for those who write components."""

__all__: list[str] = []
