"""Balancers move services off a link that has faded but not failed."""
