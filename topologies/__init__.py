"""The physical world of a scenario: the network, its radios, and the weather over them.

`network` holds nodes and links, which come from a scenario, from `generators` and `access`, or from
`importers`. A radio link has a link budget (`budgets`, `propagation`), which gives its received
signal level, and a modem (`modems`), which turns that level into a capacity. `weather` lowers the
levels, and the outcome is a `timeline` of changes that the lab or the simulator plays.

Every other package may import this one, so it also holds what they share: units, options, errors,
the plug-in registry, the scheduler, and the readers of text, tables and dates.
"""
