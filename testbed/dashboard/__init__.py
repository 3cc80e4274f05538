"""A page on which to watch a live lab, and to play with it."""
