"""A live lab: a supervisor in namespaces of its own, and the handle that drives it from outside.

The user's process holds a `Lab` (`handle`), or a lab daemon holds it for later commands (`daemon`).
The handle starts a `sandbox`, in which the `supervisor` builds the network (`wiring`) and forks the
node agents, the radio agent and any controller (`workers`). A `playback` runs the scenario's
traffic and samples the counters.

Requests travel inwards as method `calls`. Events and samples travel outwards as `messages`, from
which the handle makes the results. Everything ends when the handle's connection closes.
"""
