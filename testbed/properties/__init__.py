"""The properties that every scheme and balancer must have, tested on seeded random networks.

The project's own tests hold the built-in schemes to them, and `rainfade verify` does the same for
a plug-in. `random_scenarios` draws the cases, and `verification` simulates and judges them.
"""
