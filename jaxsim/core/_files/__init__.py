"""The one reader of tables, and the text files under it."""
