"""Recovery by MPLS-TE: fast reroute, path protection and restoration."""
