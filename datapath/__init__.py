"""The datapaths, which put a lab's forwarding state and link rates into the Linux kernel.

`layout` names and numbers every interface and table slot. A datapath subscribes to the FIB and
writes each new forwarding state: `kernel` writes to the eBPF programs in bpf/ and to the nodes'
routing tables, and `openflow` writes to Open vSwitch.

Both datapaths share the rest. `shaping` limits each directed link to its capacity, `air` cuts,
loses and delays its frames, `fast_path` and `clock` send BFD packets, and `meters` measures gaps
and goodput. `testbed.lab` assembles these parts.
"""
