"""Reading and writing text files as people save them."""
