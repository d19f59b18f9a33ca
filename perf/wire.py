"""Drives the software wire of wire/wire.c through the memory that it shares."""

from __future__ import annotations

import ctypes
import mmap
import subprocess
import time
from collections.abc import Callable
from pathlib import Path

from scenarios import FIELDS, Scenario

SOURCES = Path(__file__).parent / "wire"
WINDOW_SECONDS = 0.05


class State(ctypes.Structure):
    """`struct state`, flattened."""

    _fields_ = [
        ("frame", ctypes.c_uint8 * 128),
        *((name, ctypes.c_uint32) for name in ("length", "entries", "groups")),
        ("fields", ctypes.c_uint32 * 4 * FIELDS),
        *((name, ctypes.c_uint32) for name in ("cold", "length_out", "word_at", "copy_at", "running", "link_cut")),
        *((name, ctypes.c_uint64) for name in ("received", "sent", "wrong", "backup_began_ns")),
    ]


def build(folder: Path) -> dict[str, str]:
    """Compiles the wire, and returns the environment that puts a program on it."""
    flags = subprocess.check_output(["pkg-config", "--cflags", "libdpdk"], text=True).split()
    libraries = ["-lrte_ethdev", "-lrte_mbuf", "-lrte_mempool", "-lrte_eal"]
    compiler = ["cc", "-O3", "-shared", "-fPIC"]
    preload, wire = str(folder / "preload.so"), str(folder / "wire.so")
    subprocess.run([*compiler, SOURCES / "preload.c", "-o", preload], check=True)
    subprocess.run([*compiler, *flags, "-march=native", SOURCES / "wire.c", "-o", wire, *libraries], check=True)
    return {"LD_PRELOAD": preload, "WIRE_LIBRARY": wire}


class Wire:
    """The wire of one run. It is silent until `state.running` is set."""

    def __init__(self, built: dict[str, str], scenario: Scenario, work: Path) -> None:
        path = work / "wire-state"
        path.write_bytes(bytes(mmap.PAGESIZE))
        with path.open("r+b") as file:
            self.state = state = State.from_buffer(mmap.mmap(file.fileno(), mmap.PAGESIZE))
        self.environment = {**built, "WIRE_STATE": str(path)}

        state.frame[: len(scenario.frame)] = scenario.frame
        state.length, state.entries, state.groups = len(scenario.frame), scenario.entries, scenario.groups
        for index in range(FIELDS):
            field = scenario.fields[min(index, len(scenario.fields) - 1)]
            state.fields[index][:] = [number % 2**32 for number in field]
        state.cold = scenario.cold
        state.length_out, state.word_at, state.copy_at = scenario.expected

    def best_mpps(self, seconds: float, meanwhile: Callable[[], object] = lambda: time.sleep(WINDOW_SECONDS)) -> float:
        """The rate received in the best 50 ms: a shared machine only ever slows a router down."""
        rates: list[float] = []
        for _ in range(max(1, round(seconds / WINDOW_SECONDS))):
            began, before = time.perf_counter(), self.state.received
            while time.perf_counter() < began + WINDOW_SECONDS:
                meanwhile()
            rates.append((self.state.received - before) / (time.perf_counter() - began) / 1e6)
        return max(rates)

    def drain(self, copies: int) -> tuple[int, int]:
        """Stops the traffic, and returns the frames that were wrong and those that never came."""
        self.state.running = 0
        time.sleep(0.3)
        return self.state.wrong, self.state.received * copies - self.state.sent
