"""IMPACTncd's folders."""
