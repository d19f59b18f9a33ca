"""Starts VPP on the wire, with one worker and the tables that lsrd is given."""

from __future__ import annotations

import contextlib
import os
import subprocess
from collections.abc import Iterator
from pathlib import Path

from frames import LINKS, Json
from routers import MAIN_CPU, WORKER_CPU, Program, answers, on_the_wire

HEAP_MIB = 3072
# The interface that VPP makes of each tunnel of the scenarios.
TUNNELS = {"gre": "gre0", "lsp": "mpls-tunnel0"}


def has_hugepages() -> bool:
    """Whether enough pages of 2 MiB are free for the heap and the buffers."""
    free = Path("/sys/kernel/mm/hugepages/hugepages-2048kB/free_hugepages")
    return free.exists() and 2 * int(free.read_text()) >= HEAP_MIB + 128


def startup_file(work: Path) -> str:
    pages = "2M" if has_hugepages() else "default"
    plugins = " ".join(f"plugin {name}_plugin.so {{ enable }}" for name in ("dpdk", "gre"))
    return f"""
        unix {{ nodaemon runtime-dir {work} cli-listen {work}/cli.sock }}
        cpu {{ main-core {MAIN_CPU} corelist-workers {WORKER_CPU} }}
        memory {{ main-heap-size {HEAP_MIB}M main-heap-page-size {pages} }}
        buffers {{ page-size {pages} }}
        statseg {{ socket-name {work}/stats.sock size 1G }}
        api-segment {{ prefix bench{os.getpid()} }}
        plugins {{ plugin default {{ disable }} {plugins} }}
        dpdk {{ no-pci no-hugetlb no-multi-seg no-tx-checksum-offload vdev net_null0 vdev net_null1 }}
    """


def port(link: str) -> str:
    return f"Ethernet{LINKS[link] - 1}"


def via(path: Json) -> str:
    hop = f"0.0.0.0 {TUNNELS[path['tunnel']]}" if "tunnel" in path else f"{path['via']} {port(path['interface'])}"
    return " ".join(["via", hop, *(f"out-labels {label}" for label in path["labels"])])


def link_commands(config: Json) -> Iterator[str]:
    for link, interface in config["interfaces"].items():
        yield f"set interface mac address {port(link)} {interface['mac']}"
        yield f"set interface ip address {port(link)} {interface['addresses'][0]}"
        yield from switching_on(port(link))
    for neighbor in config["neighbors"]:
        yield f"set ip neighbor {port(neighbor['interface'])} {neighbor['address']} {neighbor['mac']} static"
    for name, tunnel in config.get("tunnels", {}).items():
        if tunnel["type"] == "gre":
            yield f"create gre tunnel src {tunnel['local']} dst {tunnel['remote']}"
        else:
            yield f"mpls tunnel add {via(tunnel['paths'][0])}"
        yield from switching_on(TUNNELS[name])


def switching_on(interface: str) -> tuple[str, str]:
    return f"set interface mpls {interface} enable", f"set interface state {interface} up"


def label_commands(ilm: list[Json]) -> Iterator[str]:
    """VPP drops 0x8848, so its context labels are in the platform's table."""
    tables: dict[str, int] = {}
    has_tree = False
    for entry in ilm:
        label = f"mpls local-label add table {tables.get(entry.get('space', ''), 0)} {entry['label']}"
        if entry["action"] == "lookup":
            table = tables[entry["in"]] = len(tables) + 1
            yield f"mpls table add {table}"
            yield f"{label} non-eos via mpls-lookup-in-table {table}"
        elif entry["action"] == "replicate":
            # Its command line replicates only in a tunnel: all labels share one, and are swapped before it.
            if not has_tree:
                branches = (via({**path, "labels": [3]}) for path in entry["paths"])
                yield f"mpls tunnel add multicast {' '.join(branches)}"
                yield from switching_on(TUNNELS["lsp"])
                has_tree = True
            yield f"{label} eos {via({'tunnel': 'lsp', 'labels': entry['paths'][0]['labels']})}"
        else:
            yield f"{label} eos {' '.join(map(via, entry['paths']))}"


def commands(config: Json) -> Iterator[str]:
    yield "mpls table add 0"
    yield from link_commands(config)
    yield from label_commands(config.get("ilm", []))
    for route in config.get("routes", []):
        yield f"ip route add {route['prefix']} {' '.join(map(via, route['paths']))}"


@contextlib.contextmanager
def vpp(binary: Path, tables: Json, work: Path, environment: dict[str, str]) -> Iterator[Program]:
    (work / "vpp.conf").write_text(startup_file(work))
    (work / "commands").write_text("".join(f"{command}\n" for command in commands(on_the_wire(tables))))
    with Program([binary, "-c", work / "vpp.conf"], work, environment) as program:
        program.wait_for("VPP to start", lambda: answers(work / "cli.sock"))
        load: list[str | Path] = [binary.with_name("vppctl"), "-s", work / "cli.sock", f"exec {work}/commands"]
        answer = subprocess.run(load, stdin=subprocess.DEVNULL, capture_output=True, check=True, timeout=600)
        with program.log.open("ab") as log:
            log.write(answer.stdout)
        yield program
