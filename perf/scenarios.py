"""What the router is configured with, what the wire sends it, and what must come back."""

from __future__ import annotations

import struct
from collections.abc import Callable
from dataclasses import dataclass, replace
from ipaddress import IPv4Address, IPv6Address
from typing import NamedTuple

from frames import (
    DESTINATION,
    FIRST_LABEL,
    GRE,
    IPV4,
    LAST_LABEL,
    MPLS,
    MPLS_UPSTREAM,
    SOURCE,
    TTL,
    Json,
    context,
    datagram,
    entry,
    forward,
    from_west,
    ipv4,
    path,
    stack,
)

FIELDS = 4
ALL_LABELS = LAST_LABEL - FIRST_LABEL + 1
NEXT_LABEL = 1 << 12
VPP_PIPE_TTL = 64


class Field(NamedTuple):
    """A word of each frame, which varies with the entry and the group that are drawn for it."""

    at: int
    base: int
    per_entry: int = 0
    per_group: int = 0


class Expectation(NamedTuple):
    """A right frame has this length, and at `word_at` the word that its payload carries at `copy_at`."""

    length: int
    word_at: int
    copy_at: int


@dataclass(frozen=True)
class Scenario:
    tables: Callable[[], Json]
    frame: bytes
    fields: tuple[Field, ...]
    expected: Expectation
    entries: int
    groups: int = 1
    copies: int = 1
    cold: bool = False
    suits_ovs: bool = False
    suits_vpp: bool = True
    # What has to differ for VPP to do the same job.
    for_vpp: Callable[[Scenario], Scenario] = lambda scenario: scenario


def incoming(at: int) -> Field:
    return Field(at, entry(FIRST_LABEL), NEXT_LABEL)


def outgoing(at: int, per_group: int = 0) -> Field:
    return Field(at, entry(LAST_LABEL, ttl=TTL - 1), -NEXT_LABEL, per_group)


def unpadded(scenario: Scenario) -> Scenario:
    """VPP leaves it to the device to pad a frame that has lost a label."""
    return replace(scenario, expected=scenario.expected._replace(length=56))


def switching(count: int, make: Callable[[int, int], Json]) -> Scenario:
    """60-byte frames of one label. `make` gives the entry for an incoming and an outgoing label."""
    return Scenario(
        tables=lambda: {"ilm": [make(FIRST_LABEL + n, LAST_LABEL - n) for n in range(count)]},
        frame=from_west(MPLS, stack(0) + datagram(42)),
        fields=(incoming(14), outgoing(56)),
        expected=Expectation(60, 14, 56),
        entries=count,
    )


def swap(count: int) -> Scenario:
    return replace(switching(count, lambda old, new: forward(old, path(new))), suits_ovs=count < 200_000)


def protected(count: int) -> Scenario:
    return switching(count, lambda old, new: forward(old, path(new), backup=[path(new, link="south")]))


def contexts(spaces: int, count: int, step: int = 1) -> Scenario:
    """Two labels under 0x8848: one of `spaces` context labels, then one of `count` labels that are `step` apart."""

    def tables() -> Json:
        ilm = []
        for space in range(spaces):
            root = str(IPv4Address("10.1.0.1") + space)
            ilm.append(context(FIRST_LABEL + space, root))
            for n in range(count):
                out = path(LAST_LABEL - n - space * count)
                ilm.append(forward(FIRST_LABEL + n * step, out, space=f"upstream:{root}"))
        return {"ilm": ilm}

    top = Field(14, entry(FIRST_LABEL, bottom=False), per_group=NEXT_LABEL)
    fields = (top, Field(18, entry(FIRST_LABEL), step * NEXT_LABEL), outgoing(56, per_group=-count * NEXT_LABEL))
    frame = from_west(MPLS_UPSTREAM, stack(0, 0) + datagram(38))

    def for_vpp(scenario: Scenario) -> Scenario:
        return unpadded(replace(scenario, frame=from_west(MPLS, frame[14:])))

    # A label table of VPP takes 8 MiB, whatever is in it.
    expected, suits_vpp = Expectation(60, 14, 52), spaces <= 256
    return Scenario(tables, frame, fields, expected, count, groups=spaces, suits_vpp=suits_vpp, for_vpp=for_vpp)


def pop(count: int) -> Scenario:
    """The word checked is the IP header's TTL, protocol and checksum."""
    (header_word,) = struct.unpack_from("!I", datagram(42, ttl=TTL - 1), 8)
    scenario = switching(count, lambda old, _: forward(old, path()))
    fields = (incoming(14), Field(56, header_word))
    return replace(scenario, fields=fields, expected=Expectation(60, 22, 52), for_vpp=unpadded)


def push(count: int, *, labeled_alike: bool = False, ipv6_routes: int = 0) -> Scenario:
    """Every seventh /24 from 11.0.0.0 on. The source falls as the destination rises, so one checksum serves."""
    step, first, source = 7 << 8, IPv4Address("11.0.0.0"), IPv4Address("126.255.0.1")

    def tables() -> Json:
        routes = [
            {"prefix": f"{first + n * step}/24", "paths": [path(LAST_LABEL - (0 if labeled_alike else n))]}
            for n in range(count)
        ]
        for n in range(ipv6_routes):
            routes.append({"prefix": f"{IPv6Address('2400::') + (n * 4099 << 80)}/48", "paths": [path(LAST_LABEL)]})
        return {"routes": routes}

    label = outgoing(56)._replace(per_entry=0) if labeled_alike else outgoing(56)
    fields = (Field(26, int(source), -step), Field(30, int(first + 1), step), label)
    frame = from_west(IPV4, datagram(46, str(source), str(first + 1)))

    def for_vpp(scenario: Scenario) -> Scenario:
        """Its command line pushes only in the pipe model."""
        return replace(scenario, fields=(*fields[:2], label._replace(base=entry(LAST_LABEL, ttl=VPP_PIPE_TTL))))

    return Scenario(tables, frame, fields, Expectation(64, 14, 60), count, for_vpp=for_vpp)


def multipath(count: int) -> Scenario:
    """Two next hops for each label, and 4,096 flows."""
    scenario = switching(count, lambda old, new: forward(old, path(new), path(new, host=3)))
    flows = Field(30, int(IPv4Address(SOURCE)), per_group=1), Field(34, int(IPv4Address(DESTINATION)), per_group=-1)
    return replace(scenario, fields=scenario.fields + flows, groups=4096)


def replication(count: int) -> Scenario:
    scenario = switching(count, lambda old, new: forward(old, path(new), path(new, host=3), action="replicate"))
    return replace(scenario, copies=2)


def with_gre_tunnel(scenario: Scenario, link: int) -> Callable[[], Json]:
    tunnel = {"type": "gre", "local": f"10.0.{link}.1", "remote": f"10.0.{link}.2"}
    return lambda: {**scenario.tables(), "tunnels": {"gre": tunnel}}


def into_gre(count: int) -> Scenario:
    scenario = switching(count, lambda old, new: forward(old, {"tunnel": "gre", "labels": [new]}))
    return replace(scenario, tables=with_gre_tunnel(scenario, 2), expected=Expectation(84, 38, 80))


def into_lsp(count: int) -> Scenario:
    """Swap, and push the label of the LSP that the path is nested in."""
    scenario = switching(count, lambda old, new: forward(old, {"tunnel": "lsp", "labels": [new]}))

    def tables() -> Json:
        return {**scenario.tables(), "tunnels": {"lsp": {"type": "mpls", "paths": [path(FIRST_LABEL)]}}}

    return replace(scenario, tables=tables, expected=Expectation(64, 18, 60))


def out_of_gre(count: int) -> Scenario:
    inner = struct.pack("!HH", 0, MPLS) + stack(0) + datagram(42)
    frame = from_west(IPV4, ipv4(GRE, inner, "10.0.1.2", "10.0.1.1"))
    fields = (incoming(38), outgoing(80))
    return Scenario(with_gre_tunnel(swap(count), 1), frame, fields, Expectation(60, 14, 56), count)


SCENARIOS = {
    "swap-1k": swap(1000),
    "swap-64k": swap(65_536),
    "swap-1m": swap(ALL_LABELS),
    "swap-1k-cold": replace(swap(1000), cold=True),
    "context-64x1k": contexts(64, 1000),
    "context-4096x16": contexts(4096, 16, step=69_901),
    "pop-1k": pop(1000),
    "push-1k": push(1000),
    "push-full-table": push(1_000_000, labeled_alike=True, ipv6_routes=250_000),
    "multipath-1k": multipath(1000),
    "replicate-1k": replication(1000),
    "into-lsp-1k": into_lsp(1000),
    "into-gre-1k": into_gre(1000),
    "out-of-gre-1k": out_of_gre(1000),
}
