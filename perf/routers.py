"""Starts lsrd, testpmd or Open vSwitch with one forwarding core."""

from __future__ import annotations

import contextlib
import json
import os
import signal
import socket
import subprocess
import time
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

from frames import LINKS, Json, configuration, neighbor_mac, router_mac

CPUS = sorted(os.sched_getaffinity(0))
MAIN_CPU, WORKER_CPU = CPUS[0], CPUS[-1]
EAL = ["--no-huge", "--no-pci", "--no-shconf", "--no-telemetry"]
OVS_VSWITCHD = Path("/usr/lib/openvswitch-switch-dpdk/ovs-vswitchd-dpdk")


class Program:
    """A running process, whose output goes to a log in `work`."""

    def __init__(self, command: Sequence[str | Path], work: Path, environment: dict[str, str]) -> None:
        self.log, self.began = work / "log", time.monotonic()
        with self.log.open("ab") as log:
            self.process = subprocess.Popen(
                command, env={**os.environ, **environment}, stdin=subprocess.PIPE, stdout=log, stderr=log
            )

    def __enter__(self) -> Program:
        return self

    def __exit__(self, *_: object) -> None:
        self.process.terminate()
        try:
            self.process.wait(10)
        except subprocess.TimeoutExpired:
            self.process.kill()
            self.process.wait()

    def paused(self) -> contextlib.AbstractContextManager[None]:
        return self.between(signal.SIGSTOP, signal.SIGCONT)

    def resumed(self) -> contextlib.AbstractContextManager[None]:
        return self.between(signal.SIGCONT, signal.SIGSTOP)

    @contextlib.contextmanager
    def between(self, first: signal.Signals, last: signal.Signals) -> Iterator[None]:
        self.process.send_signal(first)
        try:
            yield
        finally:
            self.process.send_signal(last)

    def wait_for(self, what: str, ready: Callable[[], object], seconds: float = 120) -> None:
        deadline = time.monotonic() + seconds
        while not ready():
            if self.process.poll() is not None or time.monotonic() > deadline:
                raise SystemExit(f"{self.log.read_text(errors='replace')[-3000:]}\nwaited in vain for {what}")
            time.sleep(0.01)

    def resident_mib(self) -> int:
        lines = Path(f"/proc/{self.process.pid}/status").read_text().splitlines()
        return sum(int(line.split()[1]) for line in lines if line.startswith(("VmRSS", "HugetlbPages"))) // 1024


def answers(path: Path) -> bool:
    with socket.socket(socket.AF_UNIX) as probe:
        return probe.connect_ex(str(path)) == 0


def socket_in(work: Path) -> Path:
    return work / "lsrd.sock"


@contextlib.contextmanager
def lsrd(binary: Path, config: Json, work: Path, environment: dict[str, str]) -> Iterator[Program]:
    (work / "lsrd.json").write_text(json.dumps(config))
    with Program([binary, "--config", work / "lsrd.json", "--socket", socket_in(work)], work, environment) as program:
        program.wait_for("lsrd to start", lambda: answers(socket_in(work)))
        yield program


def on_the_wire(tables: Json, links: Sequence[str] = ("west", "east")) -> Json:
    devices = {link: f"net_null{LINKS[link] - 1}" for link in links}
    return configuration(devices, dpdk={"main_lcore": MAIN_CPU, "workers": [WORKER_CPU]}, **tables)


def testpmd(work: Path, environment: dict[str, str]) -> Program:
    """The yardstick: it rewrites the two MAC addresses and looks nothing up."""
    eal = [*EAL, "-m", "512", f"--lcores=0@{MAIN_CPU},1@{WORKER_CPU}", "--vdev", "net_null0", "--vdev", "net_null1"]
    options = ["--total-num-mbufs", "8192", "--no-flush-rx", "--forward-mode", "mac"]
    return Program(["dpdk-testpmd", *eal, "--", *options], work, environment)


@contextlib.contextmanager
def ovs(tables: Json, work: Path, environment: dict[str, str]) -> Iterator[Program]:
    """Open vSwitch, with a flow for each swap in `tables`, in a network namespace of its own."""
    folders = {f"OVS_{kind}DIR": str(work) for kind in ("RUN", "LOG", "DB")}

    def run(*command: str | Path) -> None:
        subprocess.run(command, env={**os.environ, **folders}, check=True, capture_output=True, timeout=120)

    rewrite = f"dec_mpls_ttl,mod_dl_src:{router_mac('east')},mod_dl_dst:{neighbor_mac('east')},output:2"
    flows = (
        f"mpls,mpls_label={entry['label']},actions=set_mpls_label:{entry['paths'][0]['labels'][0]},{rewrite}\n"
        for entry in tables["ilm"]
    )
    (work / "flows").write_text("".join(flows))
    settings = {
        "dpdk-init": "true",
        "pmd-cpu-mask": f"{1 << WORKER_CPU:x}",
        "per-port-memory": "true",
        "smc-enable": "true",
        "dpdk-extra": f'"{" ".join(EAL)} --legacy-mem -m 2048 -l {MAIN_CPU}"',
    }
    run("ovsdb-tool", "create", work / "conf.db")
    with Program(["ovsdb-server", work / "conf.db", f"--remote=punix:{work}/db.sock"], work, folders) as database:
        database.wait_for("ovsdb-server to start", lambda: answers(work / "db.sock"))
        options = (f"other_config:{key}={value}" for key, value in settings.items())
        run("ovs-vsctl", "--no-wait", "init", "--", "set", "open_vswitch", ".", *options)
        isolation = ["unshare", "--net", *(["--map-root-user"] if os.geteuid() else [])]
        with Program([*isolation, OVS_VSWITCHD], work, {**folders, **environment}) as program:
            run("ovs-vsctl", "add-br", "br", "--", "set", "bridge", "br", "datapath_type=netdev", "fail_mode=secure")
            for n in (0, 1):
                port = ["type=dpdk", f"options:dpdk-devargs=net_null{n}", f"ofport_request={n + 1}"]
                run("ovs-vsctl", "add-port", "br", f"p{n}", "--", "set", "interface", f"p{n}", *port)
            run("ovs-ofctl", "add-flows", "br", work / "flows")
            yield program
