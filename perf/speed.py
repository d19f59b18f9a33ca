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
from wire import WINDOW_SECONDS, Wire

WARMING_SECONDS = 0.02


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


def take_turn(run: Run) -> float:
    """Lets a paused router warm its caches, and returns its rate in the window after that."""
    with run.program.resumed():
        time.sleep(WARMING_SECONDS)
        return run.wire.best_mpps(WINDOW_SECONDS)


def compare(rig: Rig, scenario: Scenario, names: Sequence[str]) -> dict[str, Json]:
    """The routers take short turns on one core, so that a machine whose speed changes slows them all alike."""
    tables, runs = scenario.tables(), {}
    with contextlib.ExitStack() as stack:
        for router in names:
            runs[router] = stack.enter_context(under_traffic(rig, router, scenario, tables))
            stack.enter_context(runs[router].program.paused())
        count = max(1, round(rig.seconds / WINDOW_SECONDS))
        rounds = [{router: take_turn(run) for router, run in runs.items()} for _ in range(count)]

        def result(router: str, run: Run) -> Json:
            with run.program.resumed():
                wrong, lost = (0, 0) if router == "testpmd" else run.wire.drain(scenario.copies)
            ratios = {
                f"of_{peer}": statistics.median(rates[router] / rates[peer] for rates in rounds if rates[peer])
                for peer in names
            }
            mpps, mib = statistics.median(rates[router] for rates in rounds), run.program.resident_mib()
            return {"mpps": mpps, **ratios, "wrong": wrong, "lost": lost, "mib": mib, "start_s": run.start_seconds}

        return {router: result(router, run) for router, run in runs.items()}
