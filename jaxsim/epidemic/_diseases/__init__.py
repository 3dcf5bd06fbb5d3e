"""States and the ways between them, first cases, and immunity."""
