"""Services, and the senders and meters that put their traffic on a network.

A `Service` is a customer's traffic between two nodes, and each of its directions is a stream.
`services`, `senders`, `calls`, `classes` and `matrices` only describe traffic, so schemes, the
simulator and the lab share them. `steady` and `iperf` send real packets in a lab, and `meters`
defines what is measured of them.
"""
