"""The simulator: plays a scenario with rates instead of packets, and with a live lab's agents.

It is a discrete-event simulation over a fluid model. `fluid` computes rates and queues, which hold
from one event to the next, and `traffic` maps the services onto its flows. The agents act on it
through `equipment`, while `oam` and `management` stand in for their messages. `script` plays the
radios' changes, `headroom` finds those that can affect no one, and `metering` tells the agents of
new loads. `meters` turns the flows into the readings that a lab would give, and `delivery` into
delivered shares alone. For `meters`, `transit` and `moves` add the time that traffic takes along
its path, and `outages` finds the gaps at the sinks. `simulation` runs the event loop, and `world`
holds the state that all of these share.
"""
