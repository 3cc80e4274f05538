"""The OAM protocols of a node: their wire formats and their state machines.

`bfd` detects that an LSP has failed, and `psc` keeps a service's two ends on the same path. Each
state machine takes a message or the time as an argument and does no I/O, so the lab and the
simulator run the same code. `diagrams` draws both.

`layers` defines the headers for Scapy. `frames`, `eth_bn` and `offered_load` convert between bytes
and the typed messages of `bfd`, `psc` and `notifications`. A parser rejects a frame by raising
`discards.Discard`.
"""
