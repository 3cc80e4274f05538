"""Open vSwitch as the datapath, with a switch for each node and an os-ken application.

`switches` starts a private Open vSwitch. `flows` compiles forwarding state into flow entries,
`application` keeps the switches in step with those, and `datapath` connects both to the FIB.
`user_datapath` runs a user's own application in their place. The eBPF programs of bpf/line_card.h
stay at the ports, to count frames and to terminate OAM.
"""
