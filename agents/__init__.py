"""Agents: the logic that runs at the nodes, the radios and the controller of a network.

Each node has a `NodeAgent`. It receives BFD defects, carrier changes and bandwidth notifications,
and passes them to linear protection (`protection`, `sharing`), to local repair and AIS
(`recovery`), and to a balancer (`balancers`). `protocols` holds the wire formats and the state
machines.

None of that code opens a socket or reads a clock. It takes the time from a scheduler, and acts
through the `Equipment` interface of `site`. `live` implements that interface on the kernel, and
`testbed.simulator` on a fluid model, so the lab and the simulator run the same agents.
"""
