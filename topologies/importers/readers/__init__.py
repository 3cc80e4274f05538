"""The readers of maps, graphs and JSON. Each format is a module, which `formats` registers.

Three layers do the common work. `records` lays out a file's records as tables. On top of it,
`node_graph` takes nodes with ids and the edges between them, and `drawing` takes points and lines.
"""
