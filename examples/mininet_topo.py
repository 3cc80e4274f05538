"""A Mininet topology, as for `mn --custom`: rainfade import --mininet mininet_topo.py"""

from mininet.topo import Topo


class Backhaul(Topo):
    """Two hosts, whose switches are joined by a radio hop and by a slow way round."""

    def build(self, hop_mbit=50):
        h1, h2 = self.addHost("h1"), self.addHost("h2")
        s1, s2, s3 = map(self.addSwitch, ("s1", "s2", "s3"))
        self.addLink(h1, s1, bw=1000)
        self.addLink(h2, s2, bw=1000)
        self.addLink(s1, s2, bw=hop_mbit, delay="5ms", loss=0.1, max_queue_size=100)
        self.addLink(s1, s3, bw=10, delay="20ms")
        self.addLink(s3, s2, bw=10, delay="20ms")


topos = {"backhaul": Backhaul}
