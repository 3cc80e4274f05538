"""Services, and the senders and meters that put their traffic on a network."""
