"""Reads networks from the files in which people keep them. Each reader yields a `Survey`."""
