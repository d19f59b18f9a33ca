#!/usr/bin/env python3
"""Runs lsrd on a small capture, shows each frame's labels in and out, and measures its speed."""

from __future__ import annotations

import argparse
import struct
import tempfile
from collections.abc import Iterator
from pathlib import Path

import routers
import wire
from client import Client
from frames import IPV4, MPLS, MPLS_UPSTREAM, configuration, context, datagram, forward, from_west, path, stack
from scenarios import SCENARIOS
from speed import Rig, compare

ILM = [
    forward(50, path(60)),
    forward(70, path()),
    forward(100, path(200)),
    context(18, "10.0.1.2"),
    context(19, "10.0.1.3"),
    forward(100, path(312), space="upstream:10.0.1.2"),
    forward(100, path(313), space="upstream:10.0.1.3"),
]
FRAMES = {
    "swap": from_west(MPLS, stack(50) + datagram(64)),
    "pop": from_west(MPLS, stack(70) + datagram(64)),
    "100 in the platform space": from_west(MPLS, stack(100) + datagram(64)),
    "100 in the space of 10.0.1.2": from_west(MPLS_UPSTREAM, stack(18, 100) + datagram(64)),
    "100 in the space of 10.0.1.3": from_west(MPLS_UPSTREAM, stack(19, 100) + datagram(64), host=3),
}
PCAP_HEADER = struct.pack("=IHHIIII", 0xA1B2C3D4, 2, 4, 0, 0, 65535, 1)
PCAP_RECORD = struct.Struct("=IIII")


def write_pcap(file: Path, frames: list[bytes]) -> None:
    file.write_bytes(PCAP_HEADER + b"".join(PCAP_RECORD.pack(0, 0, len(frame), len(frame)) + frame for frame in frames))


def read_pcap(file: Path) -> Iterator[bytes]:
    rest = file.read_bytes()[len(PCAP_HEADER) :]
    while rest:
        end = PCAP_RECORD.size + PCAP_RECORD.unpack_from(rest)[2]
        yield rest[PCAP_RECORD.size : end]
        rest = rest[end:]


def describe(frame: bytes) -> str:
    (ethertype,) = struct.unpack_from("!H", frame, 12)
    if ethertype == IPV4:
        return f"{ethertype:#06x} IPv4, TTL {frame[22]}"
    labels = []
    for (word,) in struct.iter_unpack("!I", frame[14:46]):
        labels.append(word >> 12)
        if word & 0x100:
            break
    return f"{ethertype:#06x} {labels}, TTL {frame[17]}"


def switch_capture(lsrd: Path, work: Path) -> list[bytes]:
    write_pcap(work / "in.pcap", list(FRAMES.values()))
    devices = {"west": f"net_pcap0,rx_pcap={work}/in.pcap", "east": f"net_pcap1,tx_pcap={work}/out.pcap"}
    with routers.lsrd(lsrd, configuration(devices, ilm=ILM), work, {}) as program:
        client = Client(routers.socket_in(work))
        program.wait_for(
            "every frame to leave",
            lambda: client.call("stats.get")["interfaces"]["east"]["tx_packets"] == len(FRAMES),
            seconds=30,
        )
    return list(read_pcap(work / "out.pcap"))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("lsrd", type=Path)
    lsrd = parser.parse_args().lsrd.resolve()
    with tempfile.TemporaryDirectory() as folder:
        sent = switch_capture(lsrd, Path(folder))
        print(f"{'':30}{'in on west':28}out on east")
        for (title, frame), out in zip(FRAMES.items(), sent, strict=True):
            print(f"{title:30}{describe(frame):28}{describe(out)}")

        rig = Rig(lsrd, wire.build(Path(folder)), seconds=2)
        result = compare(rig, SCENARIOS["swap-1k"], ["lsrd"])["lsrd"]
    print("\nSwapping among 1,000 labels on one core, over a software wire (no NIC):")
    print("{mpps:.1f} Mpps, {wrong} frames wrong, {lost} lost".format(**result))
    if result["wrong"] or result["lost"]:
        raise SystemExit(1)


if __name__ == "__main__":
    main()
