"""The frames and table entries that the benchmark and the demo are made of.

The router has 10.0.N.1 on west (1), east (2) and south (3), and neighbors at 10.0.N.2 and 10.0.N.3.
"""

from __future__ import annotations

import struct
from ipaddress import IPv4Address
from typing import Any

Json = dict[str, Any]

IPV4, MPLS, MPLS_UPSTREAM = 0x0800, 0x8847, 0x8848
UDP, GRE = 17, 47
FIRST_LABEL, LAST_LABEL = 16, 1_048_575
TTL = 64
LINKS = {"west": 1, "east": 2, "south": 3}
SOURCE, DESTINATION = "198.18.0.1", "198.19.0.2"


def router_mac(link: str) -> str:
    return f"02:00:00:00:00:0{LINKS[link]}"


def neighbor_mac(link: str, host: int = 2) -> str:
    return f"02:00:00:00:0{LINKS[link]}:0{host}"


def from_west(ethertype: int, body: bytes, host: int = 2) -> bytes:
    addresses = router_mac("west") + neighbor_mac("west", host)
    return bytes.fromhex(addresses.replace(":", "")) + struct.pack("!H", ethertype) + body


def entry(label: int, *, bottom: bool = True, ttl: int = TTL) -> int:
    return label << 12 | bottom << 8 | ttl


def stack(*labels: int) -> bytes:
    return b"".join(struct.pack("!I", entry(label, bottom=n == len(labels))) for n, label in enumerate(labels, 1))


def ipv4(protocol: int, payload: bytes, source: str = SOURCE, destination: str = DESTINATION, ttl: int = TTL) -> bytes:
    addresses = IPv4Address(source).packed + IPv4Address(destination).packed
    head = struct.pack("!BBHIBB", 0x45, 0, 20 + len(payload), 0, ttl, protocol)
    checksum = -sum(struct.unpack("!9H", head + addresses)) % 0xFFFF
    return head + struct.pack("!H", checksum) + addresses + payload


def datagram(size: int, source: str = SOURCE, destination: str = DESTINATION, ttl: int = TTL) -> bytes:
    """An IPv4 packet of `size` bytes that carries UDP."""
    return ipv4(UDP, struct.pack("!4H", 1024, 1024, size - 20, 0) + bytes(size - 28), source, destination, ttl)


def path(*labels: int, link: str = "east", host: int = 2) -> Json:
    return {"interface": link, "via": f"10.0.{LINKS[link]}.{host}", "labels": list(labels)}


def forward(label: int, *paths: Json, **more: object) -> Json:
    return {"label": label, "action": "forward", "paths": list(paths), **more}


def context(label: int, root: str) -> Json:
    """The entry that makes `label` the context label of the neighbor `root` on west."""
    return {"space": "lan:west", "label": label, "action": "lookup", "in": f"upstream:{root}"}


def configuration(devices: dict[str, str], **tables: object) -> Json:
    interfaces = {
        link: {"device": device, "mac": router_mac(link), "host": False, "addresses": [f"10.0.{LINKS[link]}.1/24"]}
        for link, device in devices.items()
    }
    neighbors = [
        {"interface": link, "address": f"10.0.{LINKS[link]}.{host}", "mac": neighbor_mac(link, host)}
        for link in devices
        for host in (2, 3)
    ]
    return {"version": 1, "router_id": "10.255.0.1", "interfaces": interfaces, "neighbors": neighbors, **tables}
