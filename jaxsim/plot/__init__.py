"""Figures. Nothing here is public yet."""

__all__: list[str] = []
