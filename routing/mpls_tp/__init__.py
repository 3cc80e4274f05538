"""Schemes on statically provisioned, bidirectional LSPs."""
