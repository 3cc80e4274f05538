"""Hop-by-hop IP routing on shortest paths."""
