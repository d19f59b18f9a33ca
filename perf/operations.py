"""What it costs to change, list and fail over a full label table, under traffic."""

from __future__ import annotations

import multiprocessing
import statistics
import time
from collections.abc import Callable
from pathlib import Path

from client import Client, request
from frames import FIRST_LABEL, LAST_LABEL, Json, forward, path
from scenarios import ALL_LABELS, protected, swap
from speed import Rig, Run, under_traffic

BATCH = 10_000
FAILOVERS = 9


def faults(run: Run) -> Json:
    wrong, lost = run.wire.drain(copies=1)
    return {"wrong": wrong, "lost": lost}


def milliseconds_for(client: Client, line: bytes) -> float:
    began = time.perf_counter()
    client.exchange(line)
    return (time.perf_counter() - began) * 1e3


def churn(rig: Rig) -> Json:
    """Moves labels in use to another next hop, one call at a time."""
    scenario = swap(ALL_LABELS)
    with under_traffic(rig, "lsrd", scenario, scenario.tables()) as run:
        client = Client(run.socket)
        waits: list[float] = []

        def change() -> None:
            lap, n = divmod(len(waits), ALL_LABELS)
            entry = forward(FIRST_LABEL + n, path(LAST_LABEL - n, host=3 - lap % 2))
            waits.append(milliseconds_for(client, request("ilm.set", entries=[entry])))

        undisturbed = run.wire.best_mpps(rig.seconds)
        return {
            "rate_kept": run.wire.best_mpps(rig.seconds, change) / undisturbed,
            "calls_per_s": len(waits) / sum(waits) * 1e3,
            "call_p99_ms": statistics.quantiles(waits, n=100)[-1],
            **faults(run),
        }


def batches(rig: Rig) -> Json:
    """Fills the platform space in calls of 10,000 entries, while its first thousand labels carry traffic."""
    scenario, entries = swap(1000), swap(ALL_LABELS).tables()["ilm"][1000:]
    lines = [request("ilm.set", entries=entries[first : first + BATCH]) for first in range(0, len(entries), BATCH)]
    with under_traffic(rig, "lsrd", scenario, scenario.tables()) as run:
        client = Client(run.socket)
        return {
            "entries_per_s": len(entries) / sum(milliseconds_for(client, line) for line in lines) * 1e3,
            **faults(run),
        }


def list_all(socket: Path) -> None:
    client, cursor, listed = Client(socket), None, 0
    while listed == 0 or cursor:
        page = client.call("ilm.list", limit=BATCH, cursor=cursor)
        cursor, listed = page["cursor"], listed + len(page["entries"])
    if listed != ALL_LABELS:
        raise SystemExit(f"{listed} entries were listed, not {ALL_LABELS}")


def listing(rig: Rig) -> Json:
    """Times one client's calls while another lists every label."""
    scenario = swap(ALL_LABELS)
    with under_traffic(rig, "lsrd", scenario, scenario.tables()) as run:
        lister = multiprocessing.get_context("spawn").Process(target=list_all, args=[run.socket])
        client, waits, began = Client(run.socket), [], time.perf_counter()
        lister.start()
        while lister.is_alive():
            waits.append(milliseconds_for(client, request("version")))
            time.sleep(0.002)
        if lister.exitcode:
            raise SystemExit("the listing failed")
        return {"listing_s": time.perf_counter() - began, "longest_wait_ms": max(waits), **faults(run)}


def failover(rig: Rig) -> Json:
    """From a link going down to the first frame on the backup, with every label protected."""
    scenario = protected(ALL_LABELS)
    with under_traffic(rig, "lsrd", scenario, scenario.tables(), links=("west", "east", "south")) as run:
        state, delays = run.wire.state, []
        for _ in range(FAILOVERS):
            state.backup_began_ns = 0
            cut_at = time.monotonic_ns()
            state.link_cut = 1
            run.program.wait_for("the backup to carry traffic", lambda: state.backup_began_ns)
            delays.append((state.backup_began_ns - cut_at) / 1e6)
            state.link_cut = 0
            time.sleep(0.2)
        return {"median_ms": statistics.median(delays), "longest_ms": max(delays), **faults(run)}


OPERATIONS: dict[str, Callable[[Rig], Json]] = {
    "churn": churn,
    "batches": batches,
    "listing": listing,
    "failover": failover,
}
