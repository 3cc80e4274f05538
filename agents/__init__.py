"""What runs inside a lab.

`protocols`, `balancers` and the modules beside this one decide, and have neither sockets nor a
clock. `live` joins them to the kernel.
"""
