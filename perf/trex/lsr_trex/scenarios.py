"""What is sent, and what the router is told to do with it. Addresses are from 198.18.0.0/15 (RFC 2544)."""

import struct
from collections.abc import Callable
from dataclasses import dataclass
from ipaddress import IPv4Address
from typing import Any

Json = dict[str, Any]

SIZES = ["64", "128", "256", "512", "1024", "1280", "1518", "imix"]
IMIX = {64: 7, 594: 4, 1518: 1}
ETHERNET_HEADER, CHECK_SEQUENCE, LABEL = 14, 4, 4
PREAMBLE_AND_GAP = 20
IPV4, MPLS, MPLS_UPSTREAM = 0x0800, 0x8847, 0x8848

FIRST_LABEL = 1000
CONTEXT_LABEL = 18
LOOP_LABEL = 999
# Static labels stay below the ranges that LDP and RSVP use by default.
MOST_LABELS = 250_000
SOURCE = "198.18.0.2"
NEXT_HOPS = ("198.19.0.2", "198.19.0.3")
LOOP_HOP = "198.19.1.2"
PROBE_DESTINATION = "198.19.2.2"
# One host route for each pushed label needs more room than the range above has.
FIRST_DESTINATION = IPv4Address("100.64.0.0")


def path(interface: str, hop: int, *labels: int) -> Json:
    return {"interface": interface, "via": NEXT_HOPS[hop], "labels": list(labels)}


@dataclass(frozen=True)
class Scenario:
    name: str
    about: str
    ethertype: int
    labels_in: int
    labels_out: int
    entry: Callable[[int, str], Json]
    """The ILM entry or route for a label, out of an interface."""
    copies: int = 1

    def tables(self, labels: int, ingress: str, egress: str) -> Json:
        entries = [self.entry(FIRST_LABEL + index, egress) for index in range(labels)]
        if self.ethertype == MPLS_UPSTREAM:
            entries.append({"space": f"lan:{ingress}", "label": CONTEXT_LABEL, "action": "lookup", "in": ROOT_SPACE})
        return {"routes" if self.ethertype == IPV4 else "ilm": entries}


ROOT_SPACE = f"upstream:{SOURCE}"


def swap(label: int, out: str) -> Json:
    return {"label": label, "action": "forward", "paths": [path(out, 0, label + 1)]}


def push(label: int, out: str) -> Json:
    return {"prefix": f"{FIRST_DESTINATION + label - FIRST_LABEL}/32", "paths": [path(out, 0, label)]}


def pop(label: int, out: str) -> Json:
    return swap(label, out) | {"paths": [path(out, 0)]}


def context(label: int, out: str) -> Json:
    return swap(label, out) | {"space": ROOT_SPACE}


def multipath(label: int, out: str) -> Json:
    return swap(label, out) | {"paths": [path(out, 0, label + 1), path(out, 1, label + 2)]}


def replicate(label: int, out: str) -> Json:
    return multipath(label, out) | {"action": "replicate"}


SCENARIOS = {
    scenario.name: scenario
    for scenario in (
        Scenario("swap", "One label is swapped.", MPLS, 1, 1, swap),
        Scenario("push", "A host route pushes one label on IPv4.", IPV4, 0, 1, push),
        Scenario("pop", "The only label is popped, as a penultimate hop does.", MPLS, 1, 0, pop),
        Scenario(
            "context", "An upstream-assigned label under a context label and 0x8848.", MPLS_UPSTREAM, 2, 1, context
        ),
        Scenario("multipath", "A swap on one of two paths, chosen by flow.", MPLS, 1, 1, multipath),
        Scenario("replicate", "A swap on both of two paths out of one port.", MPLS, 1, 1, replicate, copies=2),
    )
}


def frame_size(text: str) -> str:
    if text != "imix" and not 64 <= int(text) <= 9216:
        raise ValueError(text)
    return text


@dataclass(frozen=True)
class Counter:
    """Four bytes of a frame that TRex steps through."""

    offset: int
    first: int
    last: int
    step: int


@dataclass(frozen=True)
class Load:
    scenario: Scenario
    size: str
    """That of the frame without labels; each label adds four bytes (RFC 5695 section 4.1.5.1)."""
    labels: int

    def mix(self) -> dict[int, float]:
        """Each size's share of the frames."""
        weights = IMIX if self.size == "imix" else {int(self.size): 1}
        return {size: weight / sum(weights.values()) for size, weight in weights.items()}

    def mean_size(self, labels: int) -> float:
        return sum(size * share for size, share in self.mix().items()) + labels * LABEL

    def line_rate(self, bits_per_second: float) -> float:
        """The frames a second that are offered when the busier of the two links is full."""
        arriving = self.mean_size(self.scenario.labels_in) + PREAMBLE_AND_GAP
        leaving = (self.mean_size(self.scenario.labels_out) + PREAMBLE_AND_GAP) * self.scenario.copies
        return bits_per_second / 8 / max(arriving, leaving)

    def frame(self, size: int, router_mac: str) -> bytes:
        scenario = self.scenario
        stack = [stack_entry(CONTEXT_LABEL, bottom=False), stack_entry(FIRST_LABEL, bottom=True)][
            2 - scenario.labels_in :
        ]
        # A group address for one label must hold for all of them, so it ends in zero (RFC 5332 section 8).
        destination = "01:00:5e:80:00:00" if scenario.ethertype == MPLS_UPSTREAM else router_mac
        labels = b"".join(struct.pack("!I", entry) for entry in stack)
        return ethernet(destination, scenario.ethertype) + labels + udp_packet(size, str(FIRST_DESTINATION))

    def counter(self) -> Counter:
        """Takes each frame to the next entry: by its bottom label, or else by its IP destination."""
        if self.scenario.labels_in == 0:
            return Counter(ETHERNET_HEADER + 16, int(FIRST_DESTINATION), int(FIRST_DESTINATION) + self.labels - 1, 1)
        first, last = (stack_entry(label, bottom=True) for label in (FIRST_LABEL, FIRST_LABEL + self.labels - 1))
        return Counter(ETHERNET_HEADER + (self.scenario.labels_in - 1) * LABEL, first, last, 1 << 12)


def stack_entry(label: int, *, bottom: bool) -> int:
    return label << 12 | bottom << 8 | 64


def ethernet(destination: str, ethertype: int) -> bytes:
    """TRex fills the source in."""
    return bytes.fromhex(destination.replace(":", "")) + bytes(6) + struct.pack("!H", ethertype)


def udp_packet(size: int, destination: str) -> bytes:
    """What an unlabeled frame of `size` bytes carries. It has no UDP checksum, so addresses can vary."""
    length = size - ETHERNET_HEADER - CHECK_SEQUENCE
    addresses = IPv4Address(SOURCE).packed + IPv4Address(destination).packed
    header = struct.pack("!BBHIBBH", 0x45, 0, length, 0, 64, 17, 0) + addresses
    checksum = -sum(struct.unpack("!10H", header)) % 0xFFFF
    datagram = struct.pack("!HHHH", 49184, 7, length - len(header), 0)
    return (header[:10] + struct.pack("!H", checksum) + header[12:] + datagram).ljust(length, b"\0")


def probe(router_mac: str) -> bytes:
    """The frame that latency is taken with. It is plain IP both ways, since TRex's hardware mode sees no other."""
    return ethernet(router_mac, IPV4) + udp_packet(64, PROBE_DESTINATION)


def neighbors(egress: str, mac: str) -> list[Json]:
    return [{"interface": egress, "address": address, "mac": mac} for address in NEXT_HOPS]


def probe_tables(egress: str, loop: tuple[str, str] | None) -> Json:
    """With `loop`, an interface and the MAC address of the one that it is cabled to, the probe is pushed and popped."""
    prefix = f"{PROBE_DESTINATION}/32"
    if loop is None:
        return {"routes": [{"prefix": prefix, "paths": [path(egress, 0)]}]}
    interface, mac = loop
    return {
        "neighbors": [{"interface": interface, "address": LOOP_HOP, "mac": mac}],
        "routes": [{"prefix": prefix, "paths": [{"interface": interface, "via": LOOP_HOP, "labels": [LOOP_LABEL]}]}],
        "ilm": [pop(LOOP_LABEL, egress)],
    }


def configuration(scenario: Scenario, labels: int, devices: list[str], generator_mac: str) -> Json:
    """A whole configuration of the router for one scenario."""
    interfaces = {
        name: {"device": device, "addresses": [address], "mpls_mtu": 1508, "host": False}
        for name, device, address in zip(("west", "east"), devices, ("198.18.0.1/24", "198.19.0.1/24"), strict=True)
    }
    start = {"version": 1, "interfaces": interfaces, "neighbors": neighbors("east", generator_mac)}
    return start | scenario.tables(labels, "west", "east")
