"""Runs the agents in a live lab, on real time, real frames and the kernel's counters.

There are three hosts of agents: `host` runs those of all nodes, `radio` plays the script on all
radios, and `controller` runs the scheme's controller. Each has a `deadline_s`, and a `work` method
that handles whatever is due and returns the events to record. Radios notify nodes by ETH-BN frames,
and nodes notify the controller over the `management` channel.
"""
