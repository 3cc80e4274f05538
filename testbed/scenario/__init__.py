"""Scenario files: their format, and how one becomes a network, a script and a plan."""
