"""Reading and writing files, for every field. Nothing here is public yet."""

__all__: list[str] = []
