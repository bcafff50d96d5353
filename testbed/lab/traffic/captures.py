"""A pcap file for each link, with both directions as they arrived."""

from collections import defaultdict
from pathlib import Path

from testbed.topology.graph import Pair

_ETHERNET = 1


class Pcaps:
    def __init__(self, folder: Path, links: list[Pair], to_unix: float) -> None:
        folder.mkdir(exist_ok=True)
        self._folder = folder
        self._to_unix = to_unix  # from the lab's time
        self._waiting: defaultdict[Pair, list[tuple[float, bytes]]] = defaultdict(list)
        for link in links:
            self._append(link, [])

    def add(self, link: Pair, arrival: float, frame: bytes) -> None:
        self._waiting[link].append((arrival, frame))

    def write(self) -> None:
        while self._waiting:
            self._append(*self._waiting.popitem())

    def _append(self, link: Pair, frames: list[tuple[float, bytes]]) -> None:
        from scapy.utils import RawPcapWriter

        # Opened each time, as a large lab has more links than a process has descriptors.
        path = self._folder / f"as{link[0]}-as{link[1]}.pcap"
        with RawPcapWriter(str(path), linktype=_ETHERNET, append=True, snaplen=1 << 17) as file:
            file.write_header(None)
            for arrival, frame in sorted(frames, key=lambda each: each[0]):
                seconds, micros = divmod(round((arrival + self._to_unix) * 1e6), 10**6)
                file.write_packet(frame, sec=seconds, usec=micros)
