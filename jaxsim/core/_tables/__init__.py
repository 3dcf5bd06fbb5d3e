"""Fixed-capacity tables, and the tables that users give."""
