"""Parameters by place and day, in the forms in which users give them."""
