"""MPLS-TP schemes, whose bidirectional LSPs are provisioned once and never move.

They have no controller. `none` gives each service one LSP. `linear-protection` gives it two, and
the agents at the service's ends switch between them.
"""
