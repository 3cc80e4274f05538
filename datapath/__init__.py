"""Puts forwarding state and link rates into the kernel."""
