"""Pure algorithms: a network and its services go in, forwarding state comes out."""
