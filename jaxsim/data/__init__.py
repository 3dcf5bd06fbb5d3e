"""Embedded tables. SOURCES.md gives their origin and licence."""

__all__: list[str] = []
