"""Writes a pcap file for each link, of frames as they arrive at either end."""

import re

from scapy.utils import RawPcapWriter

from agents.live.context import DatapathContext
from datapath.tables import Record
from testbed.held_folder import Folder
from topologies.network import Network

_ETHERNET = 1


def file_names(network: Network) -> dict[str, str]:
    """Returns the name of each link's file. Names differ even where case does not count."""
    names, taken = {}, set()
    for link in network.links:
        stem = re.sub(r"[^\w-]", "_", link).encode()[:100].decode(errors="ignore")
        while stem.casefold() in taken:
            stem += "_"
        taken.add(stem.casefold())
        names[link] = f"{stem}.pcap"
    return names


class Capture:
    def __init__(self, context: DatapathContext, folder: Folder) -> None:
        self._ring = context.switch.tables.bpf.ring("captures")
        self._lab = context.switch.tables.lab
        self._writers: dict[int, RawPcapWriter] = {}
        network = context.layout.network
        for link, name in file_names(network).items():
            writer = RawPcapWriter(folder.create(name), linktype=_ETHERNET, nano=True)
            writer.write_header(None)
            for dlink in network.links[link].directed_links:
                self._writers[context.layout.ports[dlink].ifindex] = writer
        self._lab.capturing = True

    def write(self, start_s: float) -> None:
        """Writes the frames captured since the last call, stamped with run time."""
        records = [Record.unpack(each) for each in self._ring.take()]
        try:
            self._write(records, start_s)
        except OSError:  # a full disk is no reason to lose the run too
            self._lab.lost_captures += len(records)

    def _write(self, records: list[Record], start_s: float) -> None:
        for record in records:
            seconds, nanoseconds = divmod(max(round((record.time_s - start_s) * 1e9), 0), 10**9)
            self._writers[record.place].write_packet(
                record.frame, sec=seconds, usec=nanoseconds, wirelen=record.length
            )
        for writer in self._writers.values():
            writer.flush()
