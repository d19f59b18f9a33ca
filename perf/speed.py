"""Packets a second on one core: lsrd beside testpmd, Open vSwitch and VPP."""

from __future__ import annotations

import contextlib
import statistics
import tempfile
import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import routers
from frames import Json
from routers import Program
from scenarios import Scenario
from vpp import vpp
from wire import Wire


@dataclass(frozen=True)
class Rig:
    lsrd: Path
    built_wire: dict[str, str]
    seconds: float
    vpp: Path | None = None


@dataclass(frozen=True)
class Run:
    """A router under traffic."""

    program: Program
    wire: Wire
    socket: Path
    start_seconds: float


@contextlib.contextmanager
def under_traffic(
    rig: Rig, router: str, scenario: Scenario, tables: Json, links: Sequence[str] = ("west", "east")
) -> Iterator[Run]:
    with tempfile.TemporaryDirectory() as folder, contextlib.ExitStack() as stack:
        work = Path(folder)
        wire = Wire(rig.built_wire, scenario.for_vpp(scenario) if router == "vpp" else scenario, work)
        if router == "testpmd":
            program = stack.enter_context(routers.testpmd(work, wire.environment))
        elif router == "ovs":
            program = stack.enter_context(routers.ovs(tables, work, wire.environment))
        elif router == "vpp" and rig.vpp:
            program = stack.enter_context(vpp(rig.vpp, tables, work, wire.environment))
        else:
            config = routers.on_the_wire(tables, links)
            program = stack.enter_context(routers.lsrd(rig.lsrd, config, work, wire.environment))
        wire.state.running = 1
        program.wait_for(f"{router} to forward", lambda: wire.state.sent)
        start_seconds = time.monotonic() - program.began
        time.sleep(0.5)
        yield Run(program, wire, routers.socket_in(work), start_seconds)


def measure(rig: Rig, router: str, scenario: Scenario, tables: Json) -> Json:
    with under_traffic(rig, router, scenario, tables) as run:
        mpps = run.wire.best_mpps(rig.seconds)
        wrong, lost = (0, 0) if router == "testpmd" else run.wire.drain(scenario.copies)
        mib = run.program.resident_mib()
        return {"mpps": mpps, "wrong": wrong, "lost": lost, "mib": mib, "start_s": run.start_seconds}


def compare(rig: Rig, scenario: Scenario, contenders: Sequence[str], repeats: int) -> dict[str, Json]:
    """Medians, each ratio taken to the testpmd run just before. Faults are summed over all runs."""
    tables = scenario.tables()
    runs: dict[str, list[Json]] = {router: [] for router in ("testpmd", *contenders)}
    for _ in range(repeats):
        for router, results in runs.items():
            results.append(measure(rig, router, scenario, tables))
            results[-1]["of_testpmd"] = results[-1]["mpps"] / runs["testpmd"][-1]["mpps"]

    def summary(results: list[Json]) -> Json:
        medians = {key: statistics.median(result[key] for result in results) for key in results[0]}
        return medians | {fault: sum(result[fault] for result in results) for fault in ("wrong", "lost")}

    return {router: summary(results) for router, results in runs.items()}
