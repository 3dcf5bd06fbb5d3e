"""Embedded tables for the demos. SOURCES.md gives their origin and licence."""

__all__: list[str] = []
