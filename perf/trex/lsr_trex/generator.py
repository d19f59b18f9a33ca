"""A TRex server, through its stateless client."""

import importlib
import time
from dataclasses import dataclass
from typing import Any

from .router import SetupError
from .scenarios import ETHERNET_HEADER, Json, Load, probe

PROBE_GROUP = 1
PROBES_PER_SECOND = 1000
# What starting, and noticing the end, may add to a trial without the generator being slow.
CONTROL_SECONDS = 0.05


def stl() -> Any:
    """TRex's client comes with the server, so it is imported only once it is needed."""
    try:
        return importlib.import_module("trex.stl.api")
    except ImportError as cause:
        raise SetupError(f"cannot import TRex's client ({cause}): give --trex-dir") from cause


def streams(load: Load, router_mac: str, packets_per_second: float, seconds: float | None = None) -> list[Any]:
    """One stream for each size. They ask for no statistics of their own, which labels rule out in hardware mode."""
    api, counter, made = stl(), load.counter(), []
    for size, share in load.mix().items():
        program = [
            api.STLVmFlowVar("entry", min_value=counter.first, max_value=counter.last, size=4, step=counter.step),
            api.STLVmWrFlowVar("entry", pkt_offset=counter.offset),
            *([api.STLVmFixIpv4(offset=ETHERNET_HEADER)] if load.scenario.labels_in == 0 else []),
        ]
        packet = api.STLPktBuilder(pkt_buffer=load.frame(size, router_mac), vm=api.STLScVmRaw(program))
        rate = packets_per_second * share
        mode = (
            api.STLTXSingleBurst(pps=rate, total_pkts=max(1, round(rate * seconds)))
            if seconds
            else api.STLTXCont(pps=rate)
        )
        made.append(stream(packet, mode))
    return made


def stream(packet: Any, mode: Any, flow_stats: Any = None) -> Any:
    api = stl()
    addresses = {"mac_src_override_by_pkt": False, "mac_dst_override_mode": api.STLStreamDstMAC_PKT}
    return api.STLStream(packet=packet, mode=mode, flow_stats=flow_stats, **addresses)


@dataclass(frozen=True)
class Sent:
    frames: int
    per_second: float
    received: int


class Generator:
    def __init__(self, server: str, ports: list[int], drain_seconds: float) -> None:
        self.client = stl().STLClient(server=server, verbose_level="none")
        self.sender, self.receiver = ports
        self.drain_seconds = drain_seconds

    def __enter__(self) -> "Generator":
        self.client.connect()
        # Not by force: the ports may be in someone else's test.
        self.client.acquire([self.sender, self.receiver])
        return self

    def __exit__(self, *_: object) -> None:
        self.client.disconnect(stop_traffic=True, release_ports=True)

    def version(self) -> str:
        return str(self.client.get_server_version()["version"])

    def receiver_mac(self) -> str:
        return str(self.client.get_port_attr(self.receiver)["src_mac"])

    def bits_per_second(self) -> float:
        return float(min(port["speed"] for port in self.client.get_port_info([self.sender, self.receiver]))) * 1e9

    def send(self, traffic: list[Any], seconds: float) -> Sent:
        client = self.client
        client.remove_all_streams([self.sender, self.receiver])
        client.add_streams(traffic, [self.sender])
        client.clear_stats([self.sender, self.receiver])
        client.start([self.sender], force=True)
        began = time.monotonic()
        # A TRex that cannot keep up takes longer rather than sending less.
        while client.is_traffic_active([self.sender]) and time.monotonic() - began < seconds * 1.05 + 0.5:
            time.sleep(0.005)
        took = max(seconds, time.monotonic() - began - CONTROL_SECONDS)
        client.stop([self.sender])
        time.sleep(self.drain_seconds)
        counts = self.counts()
        for _ in range(50):
            time.sleep(0.1)
            if counts == (counts := self.counts()):
                return Sent(counts[0], counts[0] / took, counts[1])
        raise SetupError("frames keep arriving after the trial has ended: something else sends on this link")

    def counts(self) -> tuple[int, int]:
        stats = self.client.get_stats([self.sender, self.receiver])
        return stats[self.sender]["opackets"], stats[self.receiver]["ipackets"]

    def latency(self, background: list[Any], router_mac: str, seconds: float) -> Json | None:
        """In microseconds; None if no probe came back."""
        api = stl()
        mode = api.STLTXSingleBurst(pps=PROBES_PER_SECOND, total_pkts=max(1, round(PROBES_PER_SECOND * seconds)))
        probes = stream(api.STLPktBuilder(pkt_buffer=probe(router_mac)), mode, api.STLFlowLatencyStats(PROBE_GROUP))
        self.send([*background, probes], seconds)
        stats = self.client.get_pgid_stats([PROBE_GROUP])
        counted, times = stats["flow_stats"][PROBE_GROUP], stats["latency"][PROBE_GROUP]["latency"]
        sent, received = counted["tx_pkts"]["total"], counted["rx_pkts"]["total"]
        found = {"probes": sent, "returned": received, "mean": times["average"], "max": times["total_max"]}
        return found if received else None
