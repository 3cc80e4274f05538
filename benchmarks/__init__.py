"""Benchmarks of speed, memory and timing. `sudo ./lab bench` runs them.

A benchmark is a function that yields `Figure`s, and whose docstring is printed as its heading. Most
figures are measured beside a peer, such as Mininet, FRR or plain IP, or beside an ideal, and many
have a target. `__main__` lists the benchmarks, and fails if a target is missed. `labs` builds the
scenarios that they share. docs/benchmarks.md has the latest figures.
"""
