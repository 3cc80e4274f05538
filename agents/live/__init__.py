"""Joins the agents to a live lab: its clock, its frames and its counters."""
