"""Plays a scenario as flows, event by event, with the agents that a live lab runs."""
