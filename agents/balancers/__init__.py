"""Balancers move services off a link that has faded but not failed.

A balancer (`base`) is a set of options that starts an agent in every node. There are two families:

- The queue balancers (`queues`) act at the fading link. They suppress the BFD CC packets of an LSP,
  so that its ends switch to protection.
- The measuring balancers (`measuring`) act at the head ends. Nodes advertise their links
  (`advertiser`), and each head end (`head_end`) searches for the `placement` of its services that
  loses least. Users write their own on the base class in `custom`.
"""
