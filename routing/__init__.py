"""Routing algorithms: a network and its services go in, and forwarding state comes out.

A scheme (schemes.py) plans a `ForwardingState` (forwarding/), with paths from paths.py and labels
from labels.py. A scheme that reacts during a run also has a controller (control.py), which handles
notifications and proposes new states for the FIB (fib.py) to install. Each other subpackage holds
one family of schemes.

Nothing here opens a socket or programs a datapath, so the lab and the simulator share all of it.
"""
